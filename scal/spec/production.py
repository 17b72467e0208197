"""The model file of a surplus production model. It shares fleets, indices and parameters with the others."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.spec.advice import Projection, ReferencePoints
from scal.spec.parameter import Parameter, Positive, StockScale, Variation, fixed
from scal.spec.periods import Period
from scal.spec.prior import ObjectiveSettings
from scal.spec.sampled import Index, refuse
from scal.spec.seasons import Calendar
from scal.spec.section import Invalid, Section
from scal.spec.settings import MAX_FLEETS, WeightUnit
from scal.spec.user_terms import Quantities, Terms

_SIZES = ("msy", "capacity", "rate")


class _Depletion(Positive):
    """Bounded: far above the capacity the stock falls at once, so the objective is flat there."""

    domain = (0.0, 10.0)


class ProcessError(Variation):
    """Each year's deviation multiplies the biomass at its end."""

    form: Literal["independent"] = "independent"
    effect: Literal["multiply"] = "multiply"
    afterwards: Literal["base"] = "base"
    random: bool = True
    sd: Positive
    correlation: None = None


class Production(Section):
    form: Literal["logistic", "fox", "pella_tomlinson"] = "logistic"
    time: Literal["continuous", "discrete"] = "continuous"
    loss: Literal["lognormal", "least_squares", "least_absolute"] = "lognormal"
    msy: StockScale | None = None
    capacity: StockScale | None = None
    rate: Positive | None = None
    shape: Positive | None = None
    initial_depletion: _Depletion = fixed(1.0)
    initial_penalty: NonNegativeFloat = 0.0
    deviations: ProcessError | None = None
    reweight: bool | None = None

    @classmethod
    def _expand(cls, value: Any) -> Any:
        """If fewer than two of msy, capacity and rate are given, the rate and then the capacity are added."""
        if not isinstance(value, Mapping):
            return value
        usual = [("rate", {"value": 0.3}), ("capacity", {})]
        absent = [pair for pair in usual if pair[0] not in value]
        return dict(absent[: max(2 - len(value.keys() & set(_SIZES)), 0)]) | dict(value)

    @model_validator(mode="after")
    def _sets_one_curve(self) -> Self:
        if self.msy and self.capacity and self.rate:
            raise Invalid("msy, capacity and rate follow from one another", "Give two of them.")
        if (
            self.msy
            and self.capacity
            and any(not (size.value or size.log) for size in (self.msy, self.capacity))
        ):
            raise Invalid("scal cannot find starts for both msy and capacity", "Give each a value.")
        if (self.shape is None) == (self.form == "pella_tomlinson"):
            raise Invalid("'shape' goes with form = \"pella_tomlinson\"", "Give both, or neither.")
        if self.reweight and self.loss != "least_squares":
            raise Invalid("'reweight' goes with loss = \"least_squares\"", "Change the loss, or remove it.")
        return self


class BiomassIndex(Index):
    """Without a `timing`, it follows the year's mean biomass."""

    measures: Literal["biomass"] = "biomass"
    partition: Literal["whole"] | None = None


class BiomassFleet(Section):
    kind: Literal["fishery", "survey"]
    index: BiomassIndex | None = None
    retention: ClassVar[None] = None
    catch_in: ClassVar[str] = "biomass"

    @classmethod
    def _expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and "f" in value:
            raise Invalid(
                "a production model cannot have F as parameters", "Remove 'f': its catches are exact."
            )
        return value


class _Units(Section):
    biomass: WeightUnit


class _Fishing(Section):
    max_f: PositiveFloat = 5.0
    shortfall_sd: PositiveFloat = 0.05
    method: ClassVar[str] = "baranov"


class _Stock(Period):
    forecast_years: ClassVar[int] = 0


class _Projection(Projection):
    process_sd: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _has_no_ages(self) -> Self:
        used = {"allocation", "shares", "fixed", "interim_catch", "autocorrelation", "process_sd"}
        if self.autocorrelation == "fitted":
            raise Invalid("a production model fits no autocorrelation", "Give a number.")
        used.add("intermediate_year")
        used |= {"split", "catch_of"}  # with one selectivity and no discards, their choices are all alike
        refuse(self, sorted(set(type(self).model_fields) - used), "in a production model")
        return self


class _ReferencePoints(ReferencePoints):
    @model_validator(mode="after")
    def _has_no_ages(self) -> Self:
        used = {"empirical", "status_quo"}
        refuse(self, sorted(set(type(self).model_fields) - used), "in a production model")
        return self


class ProductionSettings(Section):
    name: str = "Unnamed stock"
    description: str = ""
    method: Literal["production"] = "production"
    units: _Units
    stock: _Stock = _Stock()
    production: Production = Field(default_factory=lambda: Production.model_validate({}))
    fishing: _Fishing = _Fishing()
    fleets: dict[str, BiomassFleet] = Field(max_length=MAX_FLEETS)
    reference_points: _ReferencePoints = _ReferencePoints()
    projection: _Projection = _Projection()
    objective: ObjectiveSettings = ObjectiveSettings()
    prior_only: dict[str, Parameter] | None = None
    terms: Terms | None = None
    quantities: Quantities | None = None

    # These and the next properties are described in `StockSettings`.
    has_ages: ClassVar[bool] = False
    has_discards: ClassVar[bool] = False
    biomass_name: ClassVar[str] = "biomass"
    biomass_definition: ClassVar[None] = None
    reports_next_biomass: ClassVar[bool] = True
    resamples_residuals: ClassVar[bool] = True
    high_depletion_remedy: ClassVar[str] = "Check the initial depletion, the catches' units and the indices."

    @property
    def spawning_unit(self) -> str:
        return self.units.biomass

    @property
    def loss(self) -> str:
        return self.production.loss

    @property
    def reweights(self) -> bool:
        return bool(self.production.reweight)

    @property
    def level(self) -> str:
        return "production.capacity" if self.production.capacity else "production.msy"

    @property
    def calendar(self) -> Calendar:
        return Calendar()

    @property
    def fisheries(self) -> dict[str, BiomassFleet]:
        return {name: fleet for name, fleet in self.fleets.items() if fleet.kind == "fishery"}

    @model_validator(mode="after")
    def _has_data_to_fit(self) -> Self:
        if not self.fisheries:
            raise Invalid("there is no fishery", 'Give at least one fleet kind = "fishery".')
        for index in (fleet.index for fleet in self.fleets.values() if fleet.index):
            if self.production.loss != "lognormal":
                refuse(index, ["likelihood"], f"under {self.production.loss}")
                refuse(index, ["sd", "extra_sd", "conditional"], f"under {self.production.loss}: use weights")
        return self
