"""Penalties on Fs that are parameters: on their change from year to year, and on the first of them."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.observation.group import LOG_TWO_PI
from scal.spec.f_parameters import catch_by_season, seasonal_sections
from scal.spec.model import Spec


class _Normal(NamedTuple):
    """The log F of `cell` is normal about `log_median` plus any `lag` times the log F of `earlier`."""

    cell: int
    earlier: int
    lag: float
    log_median: float
    sd: float
    is_used: bool


def _normals(spec: Spec) -> Iterator[_Normal]:
    """A year without catch has no F, and the step across it is one of several years."""
    is_fished = catch_by_season(spec) != 0
    cells = np.arange(is_fished.size).reshape(is_fished.shape)
    for name, season, section in seasonal_sections(spec.settings):
        place = (season, list(spec.settings.fisheries).index(name))
        cell = {year: int(cells[n, *place]) for n, year in enumerate(spec.years) if is_fished[n, *place]}
        free = [year for year in cell if year not in (*section.fixed_years, *section.solved_years)]
        if section.estimate and free and (prior := section.first_prior):
            first = cell[free[0]]
            yield _Normal(first, first, 0.0, math.log(prior.median), prior.sd, True)
        if section.estimate and section.step_sd:
            for before, year in itertools.pairwise(cell):
                sd = section.step_sd * math.sqrt(year - before)
                yield _Normal(cell[year], cell[before], 1.0, 0.0, sd, year <= spec.peeled_after)


@pytree
class FPriors:
    """The fields of `_Normal`, whose cells are in [year * season * fishery]."""

    cell: Array
    earlier: Array
    lag: Array
    log_median: Array
    sd: Array
    is_used: Array
    has_constants: bool = static()

    @classmethod
    def of(cls, spec: Spec) -> FPriors | None:
        if not (normals := list(_normals(spec))):
            return None
        cell, earlier, lag, log_median, sd, is_used = map(np.array, zip(*normals, strict=True))
        return cls(cell, earlier, lag, log_median, sd, is_used, spec.settings.objective.constants == "all")

    def _changes(self, f: Array) -> Array:
        return jnp.log(rows(f.ravel(), self.cell)) - self.lag * jnp.log(rows(f.ravel(), self.earlier))

    def negative_log_density(self, f: Array) -> Array:
        """From F by [year, season, fishery]."""
        by_cell = ((self._changes(f) - self.log_median) / self.sd) ** 2 / 2
        if self.has_constants:
            by_cell += jnp.log(self.sd) + LOG_TWO_PI / 2
        return jnp.sum(self.is_used * by_cell)

    def with_drawn_centres(self, f: Array, random: np.random.Generator) -> FPriors:
        """For a bootstrap, about the fitted F."""
        return dataclasses.replace(self, log_median=random.normal(np.asarray(self._changes(f)), self.sd))
