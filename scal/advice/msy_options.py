"""The arguments of `scal.stochastic_msy`, which are also the keys of a plan's section."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from scal.spec.periods import Years
from scal.spec.problems import suggest
from scal.spec.section import Invalid, Section

KEPT_YEARS = 50
CURVES = {
    "segmented": "segmented regression",
    "segmented_at_b_lim": "segmented regression with its breakpoint at Blim",
    "beverton_holt": "Beverton-Holt",
    "ricker": "Ricker",
}


class MSYOptions(Section):
    b_lim: PositiveFloat
    b_trigger: PositiveFloat
    stock_recruit: list[str] | None = Field(default=None, min_length=1)
    recruitment_years: Years | None = None
    f_sd: NonNegativeFloat = 0.212
    f_autocorrelation: float = Field(default=0.423, gt=-1, lt=1)
    years: int = Field(default=200, ge=2 * KEPT_YEARS, le=1000)
    draws: int = Field(default=1000, ge=2, le=20_000)
    parameters: Literal["draws", "optimum"] = "draws"

    @field_validator("stock_recruit", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.b_lim > self.b_trigger:
            raise Invalid("b_lim is above b_trigger", "Check both.")
        for name in (name for name in self.stock_recruit or () if name not in CURVES):
            raise Invalid(f"there is no stock_recruit '{name}'", suggest(name, CURVES))
        if self.recruitment_years and not self.stock_recruit:
            raise Invalid("'recruitment_years' are the years to fit a curve to", "Give stock_recruit too.")
        return self
