"""Priors, and how the objective scores them and everything else."""

from __future__ import annotations

import math
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.spec.section import Invalid, Section

_KEYS = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "symmetric_beta": ("strength",),
}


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
    def is_beta(self) -> bool:
        return self.distribution.endswith("beta")

    @property
    def is_density_of_log(self) -> bool:
        return self.distribution == "lognormal" and self.jacobian is not False

    def over(self, bounds: tuple[float, float]) -> Prior:
        """With its range made explicit: a beta spans `bounds` unless it has its own."""
        if not self.is_beta:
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
    def _has_its_own_keys(self) -> Self:
        wanted = _KEYS[self.distribution]
        if any(
            (getattr(self, key) is None) == (key in wanted) for key in ("mean", "median", "sd", "strength")
        ):
            keys = " and ".join(f"'{key}'" for key in wanted)
            raise Invalid(f"a {self.distribution} prior takes a {wanted[0]}", f"Give {keys} only.")
        for key, suits in (
            ("range", self.is_beta),
            ("margin", self.is_beta),
            ("jacobian", "median" in wanted),
        ):
            if getattr(self, key) is not None and not suits:
                raise Invalid(f"'{key}' has no meaning for a {self.distribution} prior", "Remove it.")
        if self.distribution == "gamma" and (self.mean or 0) <= 0:
            raise Invalid("a gamma prior needs a positive mean", "Give a mean above 0.")
        return self


class ObjectiveSettings(Section):
    """The `[objective]` section."""

    constants: Literal["all", "log_sd", "none"] = "all"
    normal_cdf: Literal["exact", "polynomial"] = "exact"
    fixed_priors: bool = False
    prior_weight: NonNegativeFloat = 1.0
