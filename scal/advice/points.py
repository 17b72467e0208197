"""One member's reference points for every draw, each computed when it is first asked for."""

from __future__ import annotations

import re
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from scal.advice.member import Member
from scal.arrays import Array
from scal.diagnostics.msy import msy_caveat
from scal.engine.protocols import StockEquilibrium, StockReferences
from scal.results.formatting import rounded
from scal.results.result import fit_of
from scal.spec.last_catch import status_quo_years
from scal.spec.model import Spec
from scal.spec.periods import Period, span_text
from scal.spec.problems import InputError, Problem, suggest

AT_A_POINT = ("f", "spr", "spawning_biomass", "yield")
_NAME = re.compile(
    rf"(?:{'|'.join(AT_A_POINT)})_"
    r"(?P<point>msy|0\.1|spr_target|biomass_target|(?P<kind>spr|depletion)_(?P<percent>\d+(?:\.\d+)?))"
)
_UNFISHED = ("spawning_biomass", "biomass", "recruits")


def _at_targets(
    references: StockReferences, equilibrium: StockEquilibrium, unfished: Array
) -> dict[str, dict[str, Array]]:
    return {name: equilibrium.at(f) for name, f in references.target_fs(equilibrium, unfished).items()}


def _at_f_0_1(_: None, equilibrium: StockEquilibrium) -> dict[str, Array]:
    return equilibrium.at(equilibrium.f_0_1())


def _at_spr(spr: Array, equilibrium: StockEquilibrium, _: Array) -> dict[str, Array]:
    return equilibrium.at(equilibrium.reaching("spr", spr))


def _at_depletion(depletion: Array, equilibrium: StockEquilibrium, unfished: Array) -> dict[str, Array]:
    return equilibrium.at(equilibrium.reaching("spawning_biomass", depletion * unfished))


def _unfished(_: None, equilibrium: StockEquilibrium) -> dict[str, Array]:
    return equilibrium.at(jnp.zeros(()))


class ReferencePointDraws:
    """`points["f_msy"]` is an array by draw, with NaN where the point does not exist."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self._computed = member.quantities | _empirical(member)
        self.requested: set[str] = set()

    def names(self) -> Iterator[str]:
        """The points whose names hold no percentage."""
        settings = self._member.spec.settings
        yield from ("unfished_spawning_biomass", "reference_spawning_biomass")
        if settings.has_ages:
            yield from (f"reference_unfished_{quantity}" for quantity in _UNFISHED)
        targets = [
            name for name in ("spr_target", "biomass_target") if getattr(settings.reference_points, name)
        ]
        for point in ("msy", "0.1", *targets):
            yield from (name for name in names_at(point) if settings.has_ages or not name.startswith("spr"))
        for area in getattr(settings, "areas", None) or ():
            yield f"reference_spawning_biomass.{area}"
            yield from (f"spawning_biomass_{point}.{area}" for point in ("msy", *targets))
        if settings.reference_points.mean_recruits:
            yield from ("b_100", "b_40", "b_35")
        yield "f_status_quo"
        yield "lowest_spawning_biomass"
        if settings.has_ages:
            yield "empirical_limit"
        yield "empirical_upper"

    def __getitem__(self, name: str) -> np.ndarray:
        self.requested.add(name)
        name = {"msy": "yield_msy", "biomass_msy": "spawning_biomass_msy"}.get(name, name)
        if name not in self._computed:
            self._computed |= self._solved(name.removeprefix("sum_of_"))
        if name not in self._computed:
            known = [*self.names(), "f_spr_40", "spawning_biomass_depletion_40"]
            raise InputError(
                Problem(self._member.name, f"there is no reference point '{name}'", suggest(name, known))
            )
        return self._computed[name]

    def defined(self, name: str) -> np.ndarray:
        """The point, which must exist in every draw."""
        values = self[name]
        if missing := np.isnan(values).sum():
            why = "yield has no peak" if name.endswith("msy") else "fishing cannot reach it"
            fault = f"{name} does not exist in {missing} of {len(values)} draws, where {why}"
            raise InputError(
                Problem(self._member.name, fault, "Use another point, such as f_spr_40, or a number.")
            )
        return values

    def _solved(self, name: str) -> dict[str, np.ndarray]:
        """All that comes from the same equilibrium as `name`. Empty if there is no such point."""
        member = self._member
        equilibria = [chunk.equilibrium for chunk in member.chunks]
        unfished = [chunk.quantities["reference_spawning_biomass"] for chunk in member.chunks]
        if name.startswith("reference_unfished_"):
            stock = member.over_parameters(_unfished, None, equilibria)
            return {f"reference_unfished_{quantity}": stock[quantity] for quantity in _UNFISHED}
        if percent := re.fullmatch(r"b_(100|[1-9]\d?(?:\.\d+)?)", name):
            return {name: float(percent[1]) / 100 * self._at_mean_recruits(name)}
        areas = getattr(member.spec.settings, "areas", None) or ()
        match = _NAME.fullmatch(
            next((name.removesuffix(f".{area}") for area in areas if name.endswith(f".{area}")), name)
        )
        if match is None or (match["percent"] and not 0 < float(match["percent"]) < 100):
            return {}
        if match["kind"]:
            function = _at_spr if match["kind"] == "spr" else _at_depletion
            share = float(match["percent"]) / 100
            points = {match["point"]: member.over_parameters(function, share, equilibria, unfished)}
        elif match["point"] == "0.1":
            points = {"0.1": member.over_parameters(_at_f_0_1, None, equilibria)}
        else:
            points = member.over_parameters(_at_targets, member.references, equilibria, unfished)
        return {
            f"{quantity}_{point}": stock[quantity]
            for point, stock in points.items()
            for quantity in (*AT_A_POINT, "sum_of_f")
            if quantity in stock
        } | {
            f"spawning_biomass_{point}.{area}": stock[f"spawning_biomass.{area}"]
            for point, stock in points.items()
            for area in areas
        }

    def _at_mean_recruits(self, name: str) -> np.ndarray:
        """The North Pacific's B100%: unfished spawning biomass per recruit, times the mean recruits."""
        member = self._member
        if not member.spec.settings.has_ages:
            fault = f"a production model has no recruits, and so no {name}"
            raise InputError(Problem(member.name, fault, "Use a rule on MSY, such as Precautionary."))
        is_counted = np.isin(member.spec.years, mean_recruit_years(member.spec))
        stock = member.over_parameters(_unfished, None, [chunk.equilibrium for chunk in member.chunks])
        per_recruit = stock["spawning_biomass"] / stock["recruits"] / stock["spr"]  # below 1 under bycatch
        return per_recruit * member.series["recruits"][:, is_counted].mean(axis=1)

    def notes(self) -> Iterator[str]:
        """On the points that have been asked for, and whose years no other note gives."""
        member = self._member
        if "f_status_quo" in self.requested:
            years = span_text(status_quo_years(member.spec))
            yield f"{member.name}: status quo F is that of {years}, {np.median(self['f_status_quo']):.3g}."
        if any(name.startswith("b_") for name in self.requested):
            yield (
                f"{member.name}: B100% is {rounded(float(np.median(self['b_100'])))}, from the mean recruits "
                f"of {span_text(mean_recruit_years(member.spec))} (reference_points.mean_recruits)."
            )

    def msy_caveat(self) -> str | None:
        """Why the member's MSY has no meaning; None if it has one."""
        member = self._member
        steepness = member.spec.settings.projection.steepness
        if caveat := msy_caveat(fit_of(member.run)._with_model(member.model), steepness):
            return caveat
        if missing := np.isnan(self["msy"]).sum():
            return f"its yield has no peak in {missing} of {member.count} draws"
        return None


def mean_recruit_years(spec: Spec) -> range:
    return (spec.settings.reference_points.mean_recruits or Period()).years(spec.years[0], spec.years[-1])


def names_at(point: str) -> list[str]:
    return [f"{quantity}_{point}".replace("yield_msy", "msy") for quantity in AT_A_POINT]


def _empirical(member: Member) -> dict[str, np.ndarray]:
    """Cox et al. 2016: the limit is the least spawning biomass that gave half the greatest recruitment."""
    years = member.spec.years
    recruitment_age = next(iter(member.spec.ages), 0)
    period = member.spec.settings.reference_points.empirical
    is_in_period = np.isin(years, period.years(years[0], years[-1]) if period else years)
    spawning_biomass = member.series["spawning_biomass"]
    spawning_years = np.flatnonzero(is_in_period[: max(len(years) - recruitment_age, 0)])
    recruits = member.series.get("recruits", np.nan * spawning_biomass)[:, spawning_years + recruitment_age]
    is_good = recruits >= recruits.max(axis=1, keepdims=True, initial=0.0) / 2
    limit = np.min(spawning_biomass[:, spawning_years], axis=1, where=is_good, initial=np.inf)
    return {
        "lowest_spawning_biomass": spawning_biomass[:, is_in_period].min(axis=1),
        "empirical_limit": np.where(np.isinf(limit), np.nan, limit),
        "empirical_upper": spawning_biomass[:, is_in_period].max(axis=1),
    }
