"""The Fs that are parameters, and the prior on those whose catch is missing."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.engine.f_priors import FPriors
from scal.engine.f_random_walk import FWalk
from scal.observation.group import LOG_TWO_PI
from scal.population.f_states import apical_f
from scal.spec.entries import Entry
from scal.spec.f_parameters import catch_by_season, f_sections, seasonal_sections
from scal.spec.model import Spec
from scal.values import Values


def f_entries_of(spec: Spec) -> list[tuple[Entry, tuple[np.ndarray, int, int]]]:
    """Each with its positions in an array by [year, season, fishery]."""
    fisheries = list(spec.settings.fisheries)
    return [
        (
            entry,
            (np.array(entry.coordinates) - spec.years[0], entry.season, fisheries.index(str(entry.path[1]))),
        )
        for entry in spec.entries
        if entry.is_fishing_mortality
    ]


class _Step(NamedTuple):
    """One year's log F is normal about `(1 - share) * log F[start] + share * log F[end]`."""

    position: int
    start: int
    end: int
    share: float
    sd: float
    is_used: bool


def _steps(years: Sequence[int], is_missing: np.ndarray, last_year: float) -> Iterator[_Step]:
    """A random walk with a yearly SD of 1, given the years with a catch, as a chain of conditional normals.

    Between two such years it is a Brownian bridge, and so says nothing about either of them.
    """
    known = np.flatnonzero(~is_missing & (np.array(years) <= last_year))
    for position in np.flatnonzero(is_missing).tolist():
        year = years[position]
        later = known[known > position]
        if year > last_year:
            yield _Step(position, position, position, 0.0, 1.0, False)
        elif not len(known):
            raise ValueError(f"a fishery has no catch up to {last_year}, so nothing sets the level of its F.")
        elif position < known[0]:
            yield _Step(
                position, position + 1, position + 1, 0.0, math.sqrt(years[position + 1] - year), True
            )
        elif not len(later):
            yield _Step(
                position, position - 1, position - 1, 0.0, math.sqrt(year - years[position - 1]), True
            )
        else:
            since = year - years[position - 1]
            share = since / (years[later[0]] - years[position - 1])
            yield _Step(position, position - 1, later[0], share, math.sqrt(since * (1 - share)), True)


@pytree
class MissingCatchPrior:
    """The fields of `_Step`, by missing catch. Positions are in `EstimatedF.parameters`."""

    position: Array
    start: Array
    end: Array
    share: Array
    sd: Array
    is_used: Array
    """False after the last year of a retrospective peel."""
    centres: Array
    """Of the standardised steps. They are 0 except in a bootstrap."""
    constants: str = static()

    @classmethod
    def of(cls, spec: Spec) -> MissingCatchPrior | None:
        sections = f_sections(spec.settings)
        catches = catch_by_season(spec)
        steps = []
        offset = 0
        for entry, cells in f_entries_of(spec):
            is_missing = np.isnan(catches[cells]) & (
                entry.estimate and not sections[str(entry.path[1])].step_sd
            )
            steps += [
                step._replace(
                    position=offset + step.position,
                    start=offset + step.start,
                    end=offset + step.end,
                    sd=sections[str(entry.path[1])].missing_sd * step.sd,
                )
                for step in _steps(entry.coordinates, is_missing, spec.peeled_after)
            ]
            offset += len(entry.values)
        if not steps:
            return None
        position, start, end, share, sd, is_used = map(np.array, zip(*steps, strict=True))
        return cls(
            position, start, end, share, sd, is_used, np.zeros(len(steps)), spec.settings.objective.constants
        )

    def standardised_steps(self, f: Array) -> Array:
        log_f = jnp.log(f)
        mean = (1 - self.share) * rows(log_f, self.start) + self.share * rows(log_f, self.end)
        return (rows(log_f, self.position) - mean) / self.sd

    def negative_log_density(self, f: Array) -> Array:
        by_step = (self.standardised_steps(f) - self.centres) ** 2 / 2
        if self.constants == "all":
            by_step += jnp.log(self.sd) + LOG_TWO_PI / 2
        return jnp.sum(self.is_used * by_step)


@pytree
class EstimatedF:
    position: Array  # [year, season, fishery], into `parameters`, or just past its end where there is none
    fixed: Array | None  # [year, season, fishery], those of `fixed_years`
    missing: MissingCatchPrior | None
    priors: FPriors | None
    is_fished: Array | None  # [year, season, fishery], where some F is a random walk
    walk_centres: tuple[Array, ...]
    """By walk and [year after the first, state]: the means of its steps, 0 except in a bootstrap."""
    names: tuple[str, ...] = static()  # of the entries
    walks: tuple[FWalk, ...] = static()

    @classmethod
    def of(cls, spec: Spec) -> EstimatedF | None:
        entries = f_entries_of(spec)
        fisheries = list(spec.settings.fisheries)
        is_fished = catch_by_season(spec) != 0
        fixed = np.zeros(is_fished.shape)
        for name, season, section in seasonal_sections(spec.settings):
            for year in section.fixed_years:
                cell = (int(year) - spec.years[0], season, fisheries.index(name))
                fixed[cell] = section.value_in(year) if is_fished[cell] else 0.0
        walks = FWalk.all_of(spec)
        if not (entries or fixed.any() or walks):
            return None
        position = np.full(is_fished.shape, sum(len(entry.values) for entry, _ in entries), dtype=np.int32)
        offset = 0
        for entry, cells in entries:
            position[cells] = offset + np.arange(len(entry.values))
            offset += len(entry.values)
        return cls(
            position,
            fixed if fixed.any() else None,
            MissingCatchPrior.of(spec),
            FPriors.of(spec),
            is_fished if walks else None,
            tuple(np.zeros((len(spec.years) - 1, len(walk.names))) for walk in walks),
            tuple(entry.name for entry, _ in entries),
            walks,
        )

    def parameters(self, values: Values) -> Array:
        """Every fishery's Fs, end to end."""
        return jnp.concatenate([values[name] for name in self.names] or [jnp.zeros(0)])

    def rates(self, values: Values) -> Array:
        """By [year, season, fishery], with 0 where there is no parameter."""
        f = rows(jnp.append(self.parameters(values), 0.0), self.position)
        for walk in self.walks:
            f = f.at[:, 0, walk.fishery].set(apical_f(values, walk.names))
        if self.is_fished is not None:
            f *= self.is_fished
        return f if self.fixed is None else f + self.fixed

    def with_drawn_centres(self, values: Values, random: np.random.Generator) -> EstimatedF:
        """For a bootstrap: the prior's centres are drawn about the fitted steps."""
        missing = self.missing
        if missing is not None:
            centres = random.normal(np.asarray(missing.standardised_steps(self.parameters(values))))
            missing = dataclasses.replace(missing, centres=centres)
        priors = self.priors and self.priors.with_drawn_centres(self.rates(values), random)
        return dataclasses.replace(self, missing=missing, priors=priors)

    def terms(self, values: Values) -> dict[str, Array]:
        terms = {
            f"f_random_walk.{walk.fleet}": walk.negative_log_density(values, centres)
            for walk, centres in zip(self.walks, self.walk_centres, strict=True)
        }
        if self.priors is not None:
            terms["f_priors"] = self.priors.negative_log_density(self.rates(values))
        if self.missing is None:
            return terms
        return terms | {"missing_catch": self.missing.negative_log_density(self.parameters(values))}
