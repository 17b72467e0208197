"""One member's reference points for every draw, each worked out when it is first asked for."""

from __future__ import annotations

import re
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from scal.advice.member import Member
from scal.arrays import Array
from scal.diagnostics.msy import msy_caveat
from scal.engine.references import References
from scal.population.equilibrium import Equilibrium
from scal.results.result import fit_of
from scal.spec.problems import InputError, Problem, suggest

AT_A_POINT = ("f", "spr", "spawning_biomass", "yield")
_NAME = re.compile(
    rf"({'|'.join(AT_A_POINT)})_(msy|0\.1|spr_target|biomass_target|(spr|depletion)_(\d+(?:\.\d+)?))"
)
_UNFISHED = ("spawning_biomass", "biomass", "recruits")


def _own_points(
    references: References, equilibrium: Equilibrium, whole: Array
) -> dict[str, dict[str, Array]]:
    return {name: equilibrium.at(at) for name, at in references.intensities(equilibrium, whole).items()}


def _tenth(_: None, equilibrium: Equilibrium) -> dict[str, Array]:
    return equilibrium.at(equilibrium.f_0_1())


def _at_spr(share: Array, equilibrium: Equilibrium, _: Array) -> dict[str, Array]:
    return equilibrium.at(equilibrium.reaching("spr", share))


def _at_depletion(share: Array, equilibrium: Equilibrium, whole: Array) -> dict[str, Array]:
    return equilibrium.at(equilibrium.reaching("spawning_biomass", share * whole))


def _unfished(_: None, equilibrium: Equilibrium) -> dict[str, Array]:
    return equilibrium.at(jnp.zeros(()))


class Points:
    """`points["f_msy"]` is an array by draw, with NaN where the point does not exist."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self._found = member.quantities | _empirical(member)
        self.asked: set[str] = set()

    def names(self) -> Iterator[str]:
        """Those that need no share to be chosen."""
        points = self._member.spec.settings.reference_points
        yield from ("unfished_spawning_biomass", "reference_spawning_biomass")
        has_ages = not self._member.spec.is_production
        yield from (f"reference_unfished_{quantity}" for quantity in _UNFISHED if has_ages)
        for point in (
            "msy",
            "0.1",
            *(name for name in ("spr_target", "biomass_target") if getattr(points, name)),
        ):
            yield from (name for name in names_at(point) if has_ages or not name.startswith("spr"))
        yield from ("lowest_spawning_biomass", *["empirical_limit"] * has_ages, "empirical_upper")

    def __getitem__(self, name: str) -> np.ndarray:
        self.asked.add(name)
        name = {"msy": "yield_msy", "biomass_msy": "spawning_biomass_msy"}.get(name, name)
        if name not in self._found:
            self._found |= self._solved(name.removeprefix("sum_of_"))
        if name not in self._found:
            known = [*self.names(), "f_spr_40", "spawning_biomass_depletion_40"]
            raise InputError(
                Problem(self._member.name, f"there is no reference point '{name}'", suggest(name, known))
            )
        return self._found[name]

    def defined(self, name: str) -> np.ndarray:
        if missing := np.isnan(values := self[name]).sum():
            why = "yield has no peak" if name.endswith("msy") else "fishing cannot reach it"
            what = f"{name} does not exist in {missing} of {len(values)} draws, where {why}"
            raise InputError(
                Problem(self._member.name, what, "Use another point, such as f_spr_40, or a number.")
            )
        return values

    def _solved(self, name: str) -> dict[str, np.ndarray]:
        member = self._member
        equilibria = [chunk.equilibrium for chunk in member.chunks]
        wholes = [chunk.quantities["reference_spawning_biomass"] for chunk in member.chunks]
        if name.startswith("reference_unfished_"):
            found = member.over_parameters(_unfished, None, equilibria)
            return {f"reference_unfished_{quantity}": found[quantity] for quantity in _UNFISHED}
        match = _NAME.fullmatch(name)
        if match is None or (match[4] and not 0 < float(match[4]) < 100):
            return {}
        if match[3]:
            function = _at_spr if match[3] == "spr" else _at_depletion
            points = {match[2]: member.over_parameters(function, float(match[4]) / 100, equilibria, wholes)}
        elif match[2] == "0.1":
            points = {"0.1": member.over_parameters(_tenth, None, equilibria)}
        else:
            points = member.over_parameters(_own_points, member.references, equilibria, wholes)
        return {
            f"{quantity}_{point}": at[quantity]
            for point, at in points.items()
            for quantity in (*AT_A_POINT, "sum_of_f")
            if quantity in at
        }

    def why_msy_means_little(self) -> str | None:
        if self._member.spec.is_production:
            return None
        steepness = self._member.spec.settings.projection.steepness
        if caveat := msy_caveat(fit_of(self._member.run)._with_model(self._member.model), steepness):
            return caveat
        if missing := np.isnan(self["msy"]).sum():
            return f"its yield has no peak in {missing} of {self._member.count} draws"
        return None


def names_at(point: str) -> list[str]:
    return [f"{quantity}_{point}".replace("yield_msy", "msy") for quantity in AT_A_POINT]


def _empirical(member: Member) -> dict[str, np.ndarray]:
    """Cox et al. 2016: the least spawning biomass that gave half the most recruits, and the most."""
    years, lag, period = (
        member.spec.years,
        next(iter(member.spec.ages), 0),
        member.spec.settings.reference_points.empirical,
    )
    inside = np.isin(years, period.years(years[0], years[-1]) if period else years)
    spawners, parents = member.series["spawning_biomass"], np.flatnonzero(inside[: max(len(years) - lag, 0)])
    recruits = member.series.get("recruits", np.nan * spawners)[:, parents + lag]
    is_good = recruits >= recruits.max(axis=1, keepdims=True, initial=0.0) / 2
    limit = np.min(spawners[:, parents], axis=1, where=is_good, initial=np.inf)
    return {
        "lowest_spawning_biomass": spawners[:, inside].min(axis=1),
        "empirical_limit": np.where(np.isinf(limit), np.nan, limit),
        "empirical_upper": spawners[:, inside].max(axis=1),
    }
