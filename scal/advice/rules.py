"""Published harvest rules. Each is a small object that takes a `Status` and answers with a control.

A closed loop compiles them, so they use only what NumPy's and JAX's arrays share. The fields in `_numbers`
are then arguments of the compiled loop, and `_window` is how many of an index's last values the rule reads.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from scal.advice.controls import Catch, F, ScaledF
from scal.advice.forecast_rule import ForecastRule
from scal.advice.status import Status
from scal.spec.problems import InputError, Problem, listing

if TYPE_CHECKING:
    from scal.arrays import Scalar

# Stewart and Martell 2016.
_IPHC_RATES = dict.fromkeys(("2A", "2B", "2C", "3A"), 0.215) | dict.fromkeys(
    ("3B", "4A", "4B", "4CDE"), 0.16125
)


def _require(
    rule: object,
    key: str,
    least: float = 0.0,
    most: float = math.inf,
    others: type | tuple[type, ...] = (),
    is_whole: bool = False,
) -> None:
    """The key holds a number in this range, or a value of one of the types `others`."""
    value = getattr(rule, key)
    if not isinstance(value, others):
        given = [value]
    elif isinstance(value, Mapping):
        given = list(value.values())
    else:
        return
    for number in given:
        if not (
            isinstance(number, numbers.Real)
            and least <= float(number) <= most
            and math.isfinite(number)
            and not (is_whole and float(number) % 1)
        ):
            kind = "whole number" if is_whole else "number"
            end = f"to {most:g}" if math.isfinite(most) else "up"
            remedy = f"Give a {kind} from {least:g} {end}."
            raise InputError(Problem(f"{type(rule).__name__}, {key}", f"{number!r} is not allowed", remedy))


def _require_f_and_biomass(rule: Precautionary | Tier3, example: str) -> None:
    for key in ("f", "biomass"):
        _require(rule, key, least=1e-300, others=str)
    if isinstance(rule.biomass, str) and rule.biomass.startswith(("f_", "spr_", "yield_", "msy")):
        fault = f"'{rule.biomass}' is not a biomass"
        raise InputError(Problem(f"{type(rule).__name__}, biomass", fault, f"Name one such as {example}."))


def _ramp(x: Any, start: Any, end: Any) -> Any:
    """0 up to `start`, 1 from `end`, and linear between them. It is a step unless `end` is above `start`."""
    width = end - start
    return ((x - start) / (width * (width > 0) + 1e-12 * abs(start) + 1e-300)).clip(0.0, 1.0)


@dataclass(frozen=True)
class ThirtyTwenty:
    """The IPHC's policy: target harvest rates by area, which fall to 0 from 30% to 20% of reference biomass.

    `apportionment` shares the exploitable biomass among areas, in any scale. Rate times biomass is the total
    constant exploitation yield (CEY). Less `other_removals`, by area or in all, that leaves the fishery CEY
    and its `wastage`, which is a share of it. Other removals are the fixed fisheries' catch unless given.
    """

    rates: float | Mapping[str, float] = field(default_factory=lambda: dict(_IPHC_RATES))
    apportionment: Mapping[str, float] | None = None
    other_removals: float | Mapping[str, float] | None = None
    wastage: float = 0.0
    trigger: float = 0.3
    limit: float = 0.2
    last_fishery_cey: float | None = None
    """For the status quo row of a decision table. Without it, that row repeats the last year's catch."""

    def __post_init__(self) -> None:
        _require(self, "rates", most=1, others=Mapping)
        for key in ("apportionment", "other_removals", "last_fishery_cey"):
            _require(self, key, others=(Mapping, type(None)))
        _require(self, "wastage")
        _require(self, "trigger", most=1)
        _require(self, "limit", most=self.trigger)
        by_area = {key: set(value) for key, value in vars(self).items() if isinstance(value, Mapping)}
        if self.apportionment is None and not by_area:
            return
        if "apportionment" not in by_area or not sum(self._shares().values()) > 0:
            remedy = "Give each area's share of the stock as 'apportionment', or one number as 'rates'."
            raise InputError(Problem("ThirtyTwenty", "the stock is not shared among the areas", remedy))
        for key, areas in by_area.items():
            if unmatched := sorted(areas ^ by_area["apportionment"]):
                fault = f"'{key}' and 'apportionment' do not both have {listing(unmatched)}"
                raise InputError(Problem("ThirtyTwenty", fault, "Give both the same areas."))

    def _shares(self) -> dict[str, float]:
        shares = self.apportionment or {"all": 1.0}
        return {area: share / (sum(shares.values()) or 1.0) for area, share in shares.items()}

    def _rates(self, relative_spawning_biomass: Any) -> dict[str, Any]:
        """Each area's total CEY over the whole exploitable biomass."""
        ramp = _ramp(relative_spawning_biomass, self.limit, self.trigger)
        rates = self.rates if isinstance(self.rates, Mapping) else dict.fromkeys(self._shares(), self.rates)
        return {area: share * rates[area] * ramp for area, share in self._shares().items()}

    def target_rate(self, relative_spawning_biomass: Any) -> Any:
        """For the whole stock."""
        return sum(self._rates(_array(relative_spawning_biomass)).values())

    def _deducted(self, fixed_catch: Any) -> Any:
        """The total of the other removals."""
        if self.other_removals is None:
            return fixed_catch
        if isinstance(self.other_removals, Mapping):
            return sum(self.other_removals.values())
        return self.other_removals

    def fishery_cey(
        self, exploitable_biomass: Any, relative_spawning_biomass: Any, fixed_catch: Any = 0.0
    ) -> Any:
        rates = self._rates(_array(relative_spawning_biomass))
        if isinstance(self.other_removals, Mapping):
            left = [rate * exploitable_biomass - self.other_removals[area] for area, rate in rates.items()]
        else:
            left = [sum(rates.values()) * exploitable_biomass - self._deducted(fixed_catch)]
        return sum(cey.clip(min=0.0) for cey in left) / (1 + self.wastage)

    def by_area(self, exploitable_biomass: float, relative_spawning_biomass: float) -> pd.DataFrame:
        """Each area's exploitable biomass and total CEY; with other removals by area, its fishery CEY."""
        table = exploitable_biomass * pd.DataFrame(
            {
                "exploitable_biomass": self._shares(),
                "total_cey": self._rates(_array(relative_spawning_biomass)),
            }
        ).rename_axis("area")
        if isinstance(self.other_removals, Mapping):
            left = table["total_cey"] - pd.Series(self.other_removals)
            table["fishery_cey"] = left.clip(lower=0.0) / (1 + self.wastage)
        return table

    def __call__(self, status: Status) -> Catch:
        fishery = self.fishery_cey(
            status.exploitable_biomass, status.relative_spawning_biomass, status.fixed_catch
        )
        return Catch(status.fixed_catch + fishery * (1 + self.wastage))


def _array(value: Any) -> Any:
    """A number as a NumPy scalar. An array of NumPy, JAX or xarray stays as it is."""
    return value if hasattr(value, "clip") else pd.Series([value], dtype=float).iloc[0]


@dataclass(frozen=True)
class Precautionary:
    """Canada's provisional rule: F rises in a line from 0 at 40% of Bmsy to Fmsy at 80% of it (Shelton 2017).

    `f` and `biomass` are reference points by name, or numbers. `least_f` applies below the limit.
    """

    f: str | float = "f_msy"
    biomass: str | float = "spawning_biomass_msy"
    limit: float = 0.4
    upper: float = 0.8
    least_f: float = 0.0
    _numbers: ClassVar = ("f", "biomass", "limit", "upper", "least_f")
    _sets_f: ClassVar = True

    def __post_init__(self) -> None:
        _require_f_and_biomass(self, "spawning_biomass_msy")
        _require(self, "upper")
        _require(self, "limit", most=self.upper)
        _require(self, "least_f")

    def __call__(self, status: Status) -> F:
        ratio = status.spawning_biomass / status.point(self.biomass)
        f = status.point(self.f) * _ramp(ratio, self.limit, self.upper) + self.least_f * (ratio < self.limit)
        return ScaledF(f, point=self.f) if isinstance(self.f, str) else F(f)


@dataclass(frozen=True)
class SurveyRule:
    """Cox, Benson and den Heyer 2016: 1 - exp(-f) of a survey's recent mean over its catchability.

    The catch changes by at most `max_change` a year, at first from `last_tac` or else the last year's catch.
    """

    survey: str
    f: float
    catchability: float | None = None
    observations: int = 3
    max_change: float | None = 0.15
    last_tac: float | None = None
    _numbers: ClassVar = ("f", "catchability", "max_change", "last_tac")

    @property
    def _window(self) -> int:
        return int(self.observations)

    def __post_init__(self) -> None:
        _require(self, "f")
        _require(self, "catchability", least=1e-300, others=type(None))
        _require(self, "observations", least=1, is_whole=True)
        for key in ("max_change", "last_tac"):
            _require(self, key, others=type(None))

    def __call__(self, status: Status) -> Catch:
        index = status.index(self.survey)[..., -int(self.observations) :].mean(axis=-1)
        catchability = status.catchability(self.survey) if self.catchability is None else self.catchability
        catch = (1 - math.e**-self.f) * index / catchability
        if self.max_change is None:
            return Catch(catch)
        last = status.last_catch
        if self.last_tac is not None:
            # The year may be traced, so this cannot be an `if`.
            last = last + (status.year == status.first_year) * (self.last_tac - last)
        return Catch(catch.clip((1 - self.max_change) * last, (1 + self.max_change) * last))


@dataclass(frozen=True)
class FSD:
    """Rago 2017: the last catch times exp(kp x the indices' mean log slope + kd x that slope's last change).

    A slope is over an index's last `window` observations, taken as yearly.
    """

    surveys: str | Sequence[str]
    kp: float = 0.75
    kd: float = 0.5
    window: int = 5
    _numbers: ClassVar = ("kp", "kd")

    def __post_init__(self) -> None:
        _require(self, "kp")
        _require(self, "kd")
        _require(self, "window", least=2, most=100, is_whole=True)
        if not (isinstance(self.surveys, str | list | tuple) and self.surveys):
            raise InputError(
                Problem("FSD, surveys", f"{self.surveys!r} is not allowed", "Give fleets by name.")
            )

    @property
    def _window(self) -> int:
        return int(self.window) + 1

    def __call__(self, status: Status) -> Catch:
        names = [self.surveys] if isinstance(self.surveys, str) else self.surveys
        time = np.arange(self._window - 1)
        weights = (time - time.mean()) / (time.var() * len(time) * len(names))  # of a least-squares slope
        slope: Scalar = 0.0
        last_slope: Scalar = 0.0
        for name in names:
            index = status.index(name)[..., -self._window :]
            if index.shape[-1] < self._window:
                raise InputError(
                    Problem("FSD", f"'{name}' has under {self._window} values", "Shorten the window.")
                )
            logs = index.__array_namespace__().log(index)
            slope = slope + logs[..., 1:] @ weights
            last_slope = last_slope + logs[..., :-1] @ weights
        return Catch(status.last_catch * math.e ** (self.kp * slope + self.kd * (slope - last_slope)))


@dataclass(frozen=True)
class Buffer:
    """Cadrin and Walsh 1999: F rises in a line from 0 at a buffer biomass to a buffer F at the median Bmsy.

    The buffer F has the chance `risk` of being above Fmsy, and the buffer biomass has that chance of being
    below the lowest biomass seen.
    """

    risk: float = 0.1
    _sets_f: ClassVar = True

    def __post_init__(self) -> None:
        _require(self, "risk", most=0.5)

    def __call__(self, status: Status) -> F:
        buffer_biomass = status.quantile("lowest_spawning_biomass", 1 - self.risk)
        ramp = _ramp(status.spawning_biomass, buffer_biomass, status.quantile("spawning_biomass_msy", 0.5))
        return ScaledF(status.quantile("f_msy", self.risk) * ramp, point="f_msy")


@dataclass(frozen=True)
class ICES:
    """ICES's advice rule: Fmsy, times spawning biomass over MSY Btrigger where that is below 1.

    The other fields serve the layout "ices", whose advice also keeps next year's stock at `b_lim` or above.
    Each that is given adds a row or a column to that table.
    """

    f_msy: float
    b_trigger: float
    b_lim: float | None = None
    b_pa: float | None = None
    f_lower: float | None = None
    f_upper: float | None = None
    f_pa: float | None = None
    f_lim: float | None = None
    last_advice: float | None = None
    last_tac: float | None = None
    _numbers: ClassVar = ("f_msy", "b_trigger")
    _sets_f: ClassVar = True

    def __post_init__(self) -> None:
        for key in ("f_msy", "b_trigger"):
            _require(self, key, least=1e-300)
        for key in ("b_lim", "b_pa", "f_lower", "f_upper", "f_pa", "f_lim"):
            _require(self, key, least=1e-300, others=type(None))
        for key in ("last_advice", "last_tac"):
            _require(self, key, others=type(None))
        for pair in ("b_lim b_trigger", "b_lim b_pa", "f_lower f_msy", "f_msy f_upper", "f_pa f_lim"):
            lower, upper = pair.split()
            if (getattr(self, lower) or 0.0) > (getattr(self, upper) or math.inf):
                raise InputError(Problem("ICES", f"{lower} is above {upper}", "Check both."))

    def __call__(self, status: Status) -> F:
        return F(self.f_msy * _ramp(status.spawning_biomass, 0.0, self.b_trigger))


@dataclass(frozen=True)
class Tier3:
    """The North Pacific Council's tier 3: F40% above B40%, and in a line down to 0 at `alpha` of B40%.

    That is the maximum ABC; `f="f_spr_35"` gives the OFL. Nothing is fished below `closed_below` of B40%,
    which is 0.5 for the prey of Steller sea lions.
    """

    f: str | float = "f_spr_40"
    biomass: str | float = "b_40"
    alpha: float = 0.05
    closed_below: float = 0.0
    _numbers: ClassVar = ("f", "biomass", "alpha", "closed_below")
    _sets_f: ClassVar = True

    def __post_init__(self) -> None:
        _require_f_and_biomass(self, "b_40")
        _require(self, "alpha", most=1)
        _require(self, "closed_below", most=1)

    def __call__(self, status: Status) -> F:
        ratio = status.spawning_biomass / status.point(self.biomass)
        f = status.point(self.f) * _ramp(ratio, self.alpha, 1.0) * (ratio >= self.closed_below)
        return ScaledF(f, point=self.f) if isinstance(self.f, str) else F(f)


BY_NAME = {
    "thirty_twenty": ThirtyTwenty,
    "precautionary": Precautionary,
    "survey": SurveyRule,
    "fsd": FSD,
    "buffer": Buffer,
    "ices": ICES,
    "tier_3": Tier3,
    "forecast": ForecastRule,
}
