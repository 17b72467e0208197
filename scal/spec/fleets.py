"""The model file's fleets: what each catches, keeps and observes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.spec.parameter import NonNegative, Parameter, Period, Positive, fixed, require_in_order
from scal.spec.section import Invalid, Section

Measure = Literal["biomass", "numbers"]
Partition = Literal["whole", "retained", "legal"]
T = TypeVar("T")


class BySex(Section, Generic[T]):
    """One value for every kind of sample, or a table with one for each."""

    female: T
    male: T
    combined: T

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | BySex) else dict.fromkeys(cls.model_fields, value)

    def __getitem__(self, sex: str) -> T:
        return getattr(self, sex)


class _Selectivity(Section):
    by: Literal["length", "mean_length", "age"] = "length"
    normalise: Literal["curve", "ages"] = "curve"
    midpoint: Parameter
    width: Positive


class Logistic(_Selectivity):
    form: Literal["logistic"]


class Dome(_Selectivity):
    form: Literal["dome"]
    descending_midpoint: Parameter
    descending_width: Positive


class SizeLimit(Period):
    minimum: NonNegativeFloat | None = None
    maximum: PositiveFloat | None = None

    @model_validator(mode="after")
    def _allows_some_size(self) -> Self:
        if self.minimum is None and self.maximum is None:
            raise Invalid("this size limit limits nothing", "Give a minimum, a maximum or both.")
        if self.maximum is not None and self.maximum <= (self.minimum or 0):
            raise Invalid("the maximum is not above the minimum", "Swap them.")
        return self


class Retention(Section):
    """Fish outside the size limits are released: all of them, or along a logistic curve of `width`."""

    size_limits: list[SizeLimit] = Field(min_length=1)
    by: Literal["length", "mean_length"] = "length"
    width: Positive | None = None

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        require_in_order(self.size_limits)
        return self


class FisheryRetention(Retention):
    discard_mortality: NonNegative


class Index(Period):
    measures: Measure
    weight: NonNegativeFloat = 1.0
    timing: float | None = Field(default=None, ge=0, le=1)
    partition: Partition | None = None
    catchability: Positive | None = None
    sd: Positive | None = None
    extra_sd: NonNegative | None = None
    added_constant: NonNegativeFloat = 0.0


class Lengths(Period):
    likelihood: Literal["multivariate_logistic", "multinomial"] = "multivariate_logistic"
    weight: BySex[NonNegativeFloat] = fixed(1.0)
    timing: float | None = Field(default=None, ge=0, le=1)
    partition: BySex[Partition] | None = None
    pool_tails: float = Field(default=0.0, ge=0, lt=0.5)
    max_length: PositiveFloat | None = None
    added_constant: BySex[NonNegativeFloat] = fixed(0.0)
    zeros: Literal["omit", "keep", "match"] | None = None
    sd: Positive | None = None
    sample_size: PositiveFloat | None = None

    @model_validator(mode="after")
    def _keys_suit_the_likelihood(self) -> Self:
        for key in ("zeros", "sd") if self.likelihood == "multinomial" else ("sample_size",):
            if getattr(self, key) is not None:
                raise Invalid(f"'{key}' has no meaning under the {self.likelihood} likelihood", "Remove it.")
        if self.zeros == "keep" and not all(self.added_constant.model_dump().values()):
            raise Invalid('zeros = "keep" takes the log of empty bins', "Give an added_constant above 0.")
        return self


class ProportionFemale(Period):
    likelihood: Literal["logit_normal", "lognormal", "binomial"] = "logit_normal"
    weight: NonNegativeFloat = 1.0
    timing: float | None = Field(default=None, ge=0, le=1)
    partition: Partition | None = None
    sd: Positive | None = None

    @model_validator(mode="after")
    def _keys_suit_the_likelihood(self) -> Self:
        if self.likelihood == "binomial" and self.sd is not None:
            raise Invalid("'sd' has no meaning under the binomial likelihood", "Remove it.")
        return self


class _Fleet(Section):
    selectivity: Annotated[Logistic | Dome, Field(discriminator="form")]
    retention: Retention | None = None
    index: Index | None = None
    lengths: Lengths | None = None
    proportion_female: ProportionFemale | None = None

    @model_validator(mode="after")
    def _says_what_was_sampled(self) -> Self:
        for key in ("index", "lengths", "proportion_female"):
            series = getattr(self, key)
            if self.retention and series and series.partition is None:
                raise Invalid(
                    f"this fleet releases fish, so '{key}' must say which were sampled",
                    f'Set {key}.partition to "whole", "retained" or "legal".',
                )
        return self


class Fishery(_Fleet):
    """Unless a series has a `timing`, a fishery samples through the year, as it catches."""

    kind: Literal["fishery"]
    catch_in: Measure = "biomass"
    initial_f: NonNegative = fixed(0.0)
    retention: FisheryRetention | None = None


class Survey(_Fleet):
    """Removes no fish. `timing` is the fraction of the year gone when it samples."""

    kind: Literal["survey"]
    timing: float = Field(ge=0, le=1)


Fleet = Annotated[Fishery | Survey, Field(discriminator="kind")]
