"""A prior as the model file gives it, and the `[objective]` section."""

from __future__ import annotations

import math
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.spec.prior_families import FAMILIES, Family
from scal.spec.section import Invalid, Section


class Prior(Section):
    """`mean` and `sd` describe the value itself, but a lognormal has a `median` and a log-scale `sd`."""

    distribution: Literal["normal", "lognormal", "beta", "symmetric_beta", "gamma"]
    mean: float | None = None
    median: PositiveFloat | None = None
    sd: PositiveFloat | None = None
    strength: PositiveFloat | None = None
    range: list[float] | None = Field(default=None, min_length=2, max_length=2)
    margin: NonNegativeFloat | None = None
    jacobian: bool | None = None

    @property
    def family(self) -> Family:
        return FAMILIES[self.distribution]

    @property
    def support(self) -> tuple[float, float]:
        return self.family.support(self)

    @property
    def is_density_of_log(self) -> bool:
        return "jacobian" in self.family.optional_keys and self.jacobian is not False

    def over(self, bounds: tuple[float, float]) -> Prior:
        """With its range made explicit: a beta spans `bounds` unless it has its own."""
        if "range" not in self.family.optional_keys:
            return self
        lower, upper = self.range or bounds
        if not 0 < upper - lower < math.inf:
            raise Invalid("a beta prior needs a finite range", "Give both lower and upper.")
        if self.sd and self.mean is not None and self.sd**2 >= (self.mean - lower) * (upper - self.mean):
            raise Invalid(
                f"no beta distribution from {lower:g} to {upper:g} has this mean and sd",
                "Move the mean inside the range, or lower the sd.",
            )
        return self.model_copy(update={"range": [lower, upper]})

    @model_validator(mode="after")
    def _keys_suit_the_family(self) -> Self:
        required = self.family.keys
        given = {key for key in ("mean", "median", "sd", "strength") if getattr(self, key) is not None}
        if given != set(required):
            keys = " and ".join(f"'{key}'" for key in required)
            raise Invalid(f"a {self.distribution} prior takes a {required[0]}", f"Give {keys} only.")
        for key in ("range", "margin", "jacobian"):
            if getattr(self, key) is not None and key not in self.family.optional_keys:
                raise Invalid(f"'{key}' has no meaning for a {self.distribution} prior", "Remove it.")
        self.family.require_valid(self)
        return self


class ObjectiveSettings(Section):
    """The `[objective]` section."""

    constants: Literal["all", "log_sd", "none"] = "all"
    lognormal_density: Literal["of_value", "of_log"] = "of_value"
    missing_numbers: Literal["omitted", "random_effects"] = "omitted"
    normal_cdf: Literal["exact", "polynomial"] = "exact"
    fixed_priors: bool = False
    prior_weight: NonNegativeFloat = 1.0
    added_constant: float = 0.0
