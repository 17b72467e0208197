"""A stock from life-history values alone, as an ordinary age-structured model."""

from __future__ import annotations

import functools
import math
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat
from scipy.optimize import brentq

from scal.arrays import Scalar
from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.spec.model import Model, frame_table, validated
from scal.spec.problems import InputError, Problem
from scal.spec.section import Section, checked
from scal.spec.settings import MAX_AGES

_YEARS = range(-5, 1)  # in equilibrium, so that rules have an index to start from


class _Ranges(Section):
    max_age: int = Field(ge=2, lt=MAX_AGES)
    natural_mortality: PositiveFloat
    steepness: float = Field(gt=0.2, le=1)
    asymptotic_length: PositiveFloat
    growth_rate: PositiveFloat
    maturity_midpoint: PositiveFloat
    maturity_width: PositiveFloat
    t0: float = Field(lt=1)
    weight_coefficient: PositiveFloat
    weight_exponent: PositiveFloat
    selectivity_midpoint: float | None
    selectivity_width: PositiveFloat | None
    plus_group: bool
    unfished_recruits: PositiveFloat
    start: PositiveFloat | None


@dataclass(frozen=True, kw_only=True)
class LifeHistory:
    """One sex, one fishery and one survey, with Beverton-Holt recruits at age 1. All its data are simulated.

    Maturity and selectivity are logistic in age, and the same unless selectivity is given. Weights are in kg,
    recruits in thousands and biomass in t. Year 1 is in equilibrium at `start` times Bmsy, or else unfished.
    """

    max_age: int
    natural_mortality: float
    steepness: float
    asymptotic_length: float
    growth_rate: float
    maturity_midpoint: float
    maturity_width: float
    t0: float = 0.0
    weight_coefficient: float = 1e-5
    weight_exponent: float = 3.0
    selectivity_midpoint: float | None = None
    selectivity_width: float | None = None
    plus_group: bool = False
    unfished_recruits: float = 1000.0
    start: float | None = None

    def __post_init__(self) -> None:
        checked(_Ranges, asdict(self), "LifeHistory")

    @functools.cached_property
    def model(self) -> Model:
        """Six years in equilibrium, to year 0."""
        f = 0.0
        catch = 0.0
        if self.start:
            points = self._unfished.quantities
            share = float(self.start * points["spawning_biomass_msy"] / points["unfished_spawning_biomass"])
            at_target = _outputs(self._model(target=share)).quantities if share < 1 else {}
            f = float(at_target.get("f_biomass_target", np.nan))
            catch = float(at_target.get("landings_biomass_target", np.nan))
        if math.isnan(f):
            fault = f"no fishing holds the stock at {self.start:g} times Bmsy"
            raise InputError(Problem("LifeHistory, start", fault, "Give another, or none."))
        return self._model(f, catch, index=_outputs(self._model(f, catch)).comparisons[0].expected)

    @functools.cached_property
    def properties(self) -> pd.Series:
        """Those of Shelton 2017, Table 1. The greatest rate of increase is that of Myers and others 1997."""
        unfished = self._unfished
        m = self.natural_mortality
        age = self.maturity_midpoint
        output = (unfished.arrays["numbers"] * unfished.arrays["fecundity"])[0, 0] / self.unfished_recruits
        slope = 4 * self.steepness / (1 - self.steepness + 1e-12)

        def excess(r: float) -> float:
            return r * age + math.log(-math.expm1(-r - m)) - math.log(-slope * math.expm1(-m))

        return pd.Series(
            {
                "spawners_per_recruit": output.sum(),
                "spr_msy": unfished.quantities["spr_msy"],
                "most_recruits_per_spawner": slope / output.sum(),
                "most_rate_of_increase": brentq(excess, 0, 1e3),
                "generation_time": np.average(np.arange(len(output)) + 1, weights=output),
                "f_msy": unfished.quantities["f_msy"],
                "initial_f": self.model.parameters["value"]["fleets.fishery.initial_f"],
            },
            dtype=float,
        )

    @functools.cached_property
    def _unfished(self) -> Outputs:
        return _outputs(self._model())

    def _model(self, f: float = 0.0, catch: float = 0.0, target: float = 0.4, index: Scalar = 1.0) -> Model:
        ages = np.arange(1, self.max_age + 1 + (not self.plus_group))  # older fish then weigh nothing
        length = self.asymptotic_length * -np.expm1(-self.growth_rate * (ages - self.t0))
        weight = self.weight_coefficient * length**self.weight_exponent * (ages <= self.max_age)
        maturity = {"by": "age", "midpoint": self.maturity_midpoint, "width": self.maturity_width}
        given = {"midpoint": self.selectivity_midpoint, "width": self.selectivity_width}
        curve = (
            maturity
            | {"form": "logistic"}
            | {key: value for key, value in given.items() if value is not None}
        )
        settings = {
            "name": "Simulated stock",
            "units": {"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
            "stock": {"plus_age": int(ages[-1]), "female_fraction": 1.0},
            "biology": {"combined": {"natural_mortality": self.natural_mortality}},
            "maturity": maturity,
            "recruitment": {
                "form": "beverton_holt",
                "unfished": self.unfished_recruits,
                "steepness": self.steepness,
                "sd": 0.3,
                "deviations": 0,
                "initial_deviations": 0,
            },
            "fishing": {"max_f": 50.0},
            "reference_points": {"f": "sum", "biomass_target": target},
            "projection": {"bias_correction": True, "shares": {"fishery": 1}},
            "fleets": {
                "fishery": {"kind": "fishery", "selectivity": curve, "initial_f": f},
                "survey": {
                    "kind": "survey",
                    "timing": 0.0,
                    "selectivity": curve,
                    "index": {"measures": "biomass", "catchability": 1, "sd": 0.2},
                },
            },
        }
        tables = {
            "catch": {"year": _YEARS, "fleet": "fishery", "catch": catch},
            "indices": {"year": _YEARS, "fleet": "survey", "value": index},
            "weight_at_age": {"series": "stock", "year": 0, "sex": "combined", "age": ages, "weight": weight},
        }
        frames = {name: pd.DataFrame(columns).assign(simulated=True) for name, columns in tables.items()}
        return validated(settings, {name: frame_table(name, frame) for name, frame in frames.items()})


def _outputs(model: Model) -> Outputs:
    compiled = Compiled(model)
    return compiled.at(compiled.start())[1]
