"""The model file's sections that say how a fleet's observations are used."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, field_validator, model_validator

from scal.spec import likelihoods
from scal.spec.age_groups import ByAges
from scal.spec.edges import MAX_BINS, listed_edges, require_rising
from scal.spec.likelihoods.base import Likelihood
from scal.spec.likelihoods.compositions import SAMPLE_SIZE_KEYS
from scal.spec.likelihoods.user import UserSection, name_or_function
from scal.spec.parameter import ErrorSD, Parameter, Positive, UsuallyNonNegative, UsuallyPositive, fixed
from scal.spec.periods import Period
from scal.spec.prior import Prior
from scal.spec.section import Invalid, Section

Partition = Literal["whole", "retained", "discarded", "legal"]
CompositionLikelihood = Annotated[str | UserSection, name_or_function(likelihoods.OF_COMPOSITIONS)]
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
        return getattr(self, "combined" if sex == "both" else sex)


def refuse(section: Section, keys: list[str], reason: str) -> None:
    for key in keys:
        if getattr(section, key) != type(section).model_fields[key].get_default(call_default_factory=True):
            raise Invalid(f"'{key}' has no meaning {reason}", "Remove it.")


class Observed(Section):
    """A section for one table of observations. Its `likelihood` is a built-in's name or a user's function."""

    built_ins: ClassVar[Mapping[str, Likelihood]]
    """The first is the default, where `likelihood` is None."""
    keys_of_likelihoods: ClassVar[tuple[str, ...]] = ()
    """Those that only some likelihoods use."""
    data_arguments: ClassVar[tuple[str, ...]] = ("sd",)
    """What a user's function may take, beside the observation and its prediction."""

    @property
    def form(self) -> Likelihood:
        given = getattr(self, "likelihood", None) or next(iter(self.built_ins))
        return given.likelihood() if isinstance(given, UserSection) else self.built_ins[given]

    @model_validator(mode="after")
    def _keys_suit_the_likelihood(self) -> Self:
        if isinstance(given := getattr(self, "likelihood", None), UserSection):
            given.require_data(self.data_arguments)
        form = self.form
        unused = [key for key in self.keys_of_likelihoods if key not in form.keys]
        refuse(self, unused, f"under the {form.name} likelihood")
        return self


def _require_degrees_of_freedom(section: Observed, degrees_of_freedom: float | None) -> None:
    if (degrees_of_freedom is None) == ("degrees_of_freedom" in section.form.keys):
        raise Invalid("'degrees_of_freedom' goes with likelihood = \"student_t\"", "Give both, or neither.")


class _Timed(Observed, Period):
    timing: float | None = Field(default=None, ge=0, le=1)


class _Sampled(_Timed):
    weight: NonNegativeFloat = 1.0
    partition: Partition | None = None


class Index(_Sampled):
    built_ins = likelihoods.OF_INDICES
    keys_of_likelihoods = ("sd", "extra_sd")

    likelihood: Annotated[str | UserSection, name_or_function(likelihoods.OF_INDICES)] | None = None
    degrees_of_freedom: PositiveFloat | None = None
    measures: Literal[
        "biomass",
        "numbers",
        "spawning_biomass",
        "depletion",
        "recruits",
        "fishing_mortality",
        "pre_recruits",
        "recruitment_multiplier",
        "recruitment_deviation",
        "parameter_deviation",
    ]
    deviations_of: str | None = None
    catchability: UsuallyPositive | None = None
    offset: Parameter | None = None
    extra_power: Parameter | None = None
    conditional: Literal["integrated", "median", "mean"] = "integrated"
    log_catchability_prior: Prior | None = None
    sd: Positive | None = None
    extra_sd: UsuallyNonNegative | None = None
    added_constant: NonNegativeFloat = 0.0
    added_prediction: NonNegativeFloat = 0.0

    @property
    def samples_fish(self) -> bool:
        return self.measures in ("biomass", "numbers")

    @model_validator(mode="after")
    def _keys_suit_the_index(self) -> Self:
        if self.catchability:
            refuse(self, ["conditional", "log_catchability_prior"], "where catchability is a parameter")
        elif "conditional" not in self.form.keys:
            raise Invalid(
                f"catchability has no closed form under the {self.form.name} likelihood",
                "Make it a parameter, as in catchability = { value = 0.01 }. A lognormal fit gives a start.",
            )
        if (
            self.likelihood in ("student_t", "lognormal_mean")
            and not self.catchability
            and self.conditional == "integrated"
        ):
            what = f"catchability cannot be integrated out under the {self.form.name} likelihood"
            raise Invalid(what, 'Make it a parameter, or set conditional = "median".')
        if self.catchability and self.catchability.bounds[0] < 0 and self.likelihood != "normal":
            raise Invalid(
                "catchability may be negative only under the normal likelihood", "Raise its lower bound."
            )
        if (self.deviations_of is None) == (self.measures == "parameter_deviation"):
            raise Invalid(
                "'deviations_of' goes with measures = \"parameter_deviation\"", "Give both, or neither."
            )
        if self.measures.endswith("deviation") and (
            self.extra_power or not (self.offset or self.likelihood == "normal")
        ):
            raise Invalid(
                "a deviation may be negative", 'Use likelihood = "normal" or an offset, and no extra_power.'
            )
        _require_degrees_of_freedom(self, self.degrees_of_freedom)
        if not self.samples_fish:
            refuse(self, ["timing", "partition"], f"for an index of {self.measures}")
        if self.log_catchability_prior:
            self.log_catchability_prior.over((0.0, 0.0))
        return self


class Catchability(Positive):
    """Without a value, scal finds one from the data."""

    needs_value = False


class AgeCorrelation(Parameter):
    """Of one age's error with the next older age's."""

    domain = (1e-8, 1.0)


class NumbersAtAge(_Sampled):
    """A fishery's catch or a survey's index, in numbers at age. Each parameter is by group of ages."""

    built_ins = likelihoods.OF_NUMBERS_AT_AGE

    sd: ByAges[ErrorSD] | None = None
    catchability: ByAges[Catchability] | None = None
    power: ByAges[Positive] | None = None
    variance_power: ByAges[Parameter] | None = None
    correlation: ByAges[AgeCorrelation] | None = None

    @model_validator(mode="after")
    def _variance_has_its_scale(self) -> Self:
        if self.variance_power and not self.sd:
            raise Invalid("'variance_power' needs 'sd'", "Give both.")
        return self


class Compositions(_Timed):
    built_ins = likelihoods.OF_COMPOSITIONS
    keys_of_likelihoods = (*SAMPLE_SIZE_KEYS, "constant", "zeros", "sd", "theta")
    data_arguments = ("sd", "sample_size")

    likelihood: CompositionLikelihood
    weight: BySex[NonNegativeFloat] = fixed(1.0)
    partition: BySex[Partition] | None = None
    pool_tails: float = Field(default=0.0, ge=0, lt=0.5)
    combine_sexes_below: float | None = None
    added_constant: BySex[NonNegativeFloat] = fixed(0.0)
    zeros: Literal["omit", "keep", "match"] | None = None
    sd: Positive | None = None
    theta: Positive | None = None
    sample_size: PositiveFloat | None = None
    sample_size_factor: PositiveFloat = 1.0
    min_sample_size: NonNegativeFloat = 0.0
    constant: Literal["usual", "saturated", "coefficient", "none"] = "usual"
    bins: list[float] | None = Field(default=None, min_length=2, max_length=MAX_BINS)

    @field_validator("bins", mode="before")
    @classmethod
    def _list_even_bins(cls, value: Any) -> Any:
        return listed_edges(value)

    @model_validator(mode="after")
    def _bins_rise(self) -> Self:
        require_rising("bins", self.bins)
        return self

    @model_validator(mode="after")
    def _likelihood_is_complete(self) -> Self:
        if self.zeros == "match" and isinstance(self.likelihood, UserSection):
            raise Invalid('zeros = "match" is for the multivariate logistic', 'Use "omit" or "keep".')
        if "theta" in self.form.keys and self.theta is None:
            raise Invalid("the Dirichlet-multinomial needs 'theta'", "Add, say, theta = { value = 1 }.")
        is_padded = all(self.added_constant.model_dump().values())
        if self.zeros == "keep" and not is_padded and not isinstance(self.likelihood, UserSection):
            raise Invalid('zeros = "keep" takes the log of empty bins', "Give an added_constant above 0.")
        return self


class Lengths(Compositions):
    likelihood: CompositionLikelihood = "multivariate_logistic"
    max_length: PositiveFloat | None = None


class Sizes(Compositions):
    """Samples in bins of their own, of length or of body weight, by numbers or by biomass."""

    likelihood: CompositionLikelihood = "multinomial"
    bins: list[float] = Field(min_length=2, max_length=MAX_BINS)
    by: Literal["length", "weight"] = "weight"
    counts: Literal["numbers", "biomass"] = "numbers"
    smaller_fish: Literal["pooled", "omitted"] = "pooled"
    pads_absent_sex: bool = False
    """Whether a sample without both sexes is scaled as if the other's bins had the added constant too."""

    @model_validator(mode="after")
    def _biomass_is_by_weight(self) -> Self:
        if self.counts == "biomass" and self.by != "weight":
            raise Invalid("biomass is counted in bins of weight", 'Set by = "weight", or counts = "numbers".')
        return self


class Patterns(Compositions):
    """Samples by growth pattern, which tables number from 1 in the model file's order."""

    likelihood: CompositionLikelihood = "multinomial"

    @model_validator(mode="after")
    def _has_no_order(self) -> Self:
        refuse(self, ["bins", "pool_tails", "combine_sexes_below"], "for growth patterns")
        return self


class Ages(Compositions):
    likelihood: CompositionLikelihood = "multinomial"
    ageing_error: str | None = None
    min_age: NonNegativeInt | None = None
    max_age: NonNegativeInt | None = None
    counts: Literal["numbers", "biomass"] = "numbers"

    @property
    def age_range(self) -> tuple[float, float]:
        """The youngest and oldest ages, as they are read, of the fish that the samples count."""
        return self.min_age or 0, math.inf if self.max_age is None else self.max_age

    @model_validator(mode="after")
    def _counts_several_ages(self) -> Self:
        if self.age_range[0] >= self.age_range[1]:
            raise Invalid("max_age is not above min_age", "A composition needs at least two ages.")
        return self


class ProportionFemale(_Sampled):
    built_ins = likelihoods.OF_PROPORTIONS
    keys_of_likelihoods = ("sd",)
    data_arguments = ("sd", "sample_size")

    likelihood: Annotated[str | UserSection, name_or_function(likelihoods.OF_PROPORTIONS)] = "logit_normal"
    sd: Positive | None = None


class _Measured(Observed):
    """Observations that each have an SD in the table."""

    built_ins = likelihoods.OF_MEASUREMENTS

    likelihood: Annotated[str | UserSection, name_or_function(likelihoods.OF_MEASUREMENTS)] = "normal"
    degrees_of_freedom: PositiveFloat | None = None

    @model_validator(mode="after")
    def _degrees_of_freedom_go_with_the_t(self) -> Self:
        _require_degrees_of_freedom(self, self.degrees_of_freedom)
        return self


class Discards(_Measured, Period):
    built_ins = likelihoods.OF_DISCARDS

    likelihood: Annotated[str | UserSection, name_or_function(likelihoods.OF_DISCARDS)] = "normal"
    measures: Literal["biomass", "numbers", "fraction"]
    weight: NonNegativeFloat = 1.0
    without_catch: float = 0.0
    """The prediction in a year in which the fishery has no catch."""

    @model_validator(mode="after")
    def _only_a_fraction_is_truncated(self) -> Self:
        if self.likelihood == "truncated_normal" and self.measures != "fraction":
            raise Invalid("the truncated normal is for a fraction", 'Use "normal" or "lognormal".')
        return self


class MeanSize(_Measured, _Sampled):
    pass


class SizeAtAge(_Sampled):
    built_ins = likelihoods.OF_SIZES_AT_AGE
    data_arguments = ("sd", "sample_size")

    likelihood: Annotated[str | UserSection, name_or_function(likelihoods.OF_SIZES_AT_AGE)] | None = None
    ageing_error: str | None = None
    sample_size_factor: PositiveFloat = 1.0
