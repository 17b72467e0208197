"""One run, ready to be projected: its draws in chunks, and the compiled functions that work on them."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import jax
import numpy as np

from scal import programs
from scal.advice.draws import Draws
from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.production_projection import BiomassReferences, ProductionProjectionSettings
from scal.engine.projection_settings import DeltaTrajectory, Draw, ProjectionSettings
from scal.engine.references import References
from scal.inference.objective import Program
from scal.jax_settings import cores
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.allocation import Allocation
from scal.spec.memory import require_memory_for_draws
from scal.spec.problems import InputError, Problem

_CHUNK = 250  # draws in one compiled call: any number of draws then shares one compilation


def _drawn(program: Program, outlook: ProjectionSettings, x: Array, anchors: DeltaTrajectory | None) -> Draw:
    def one(own: tuple[Array, DeltaTrajectory | None]) -> Draw:
        return outlook.draw(program.density, program.packing.values(own[0]), own[1])

    return jax.lax.map(one, (x, anchors))


def _for_each(function: Callable[..., Any], shared: Any, *by_draw: Any) -> Any:
    return jax.vmap(functools.partial(function, shared))(*by_draw)


def _over_draws(function: Callable[..., Any]) -> Any:
    """`function(shared, *by_draw)`, compiled for a chunk of draws."""
    return functools.partial(programs.call, _for_each, static=(function,))


def in_threads(function: Callable[[int], Any], count: int) -> list[Any]:
    """The first call runs alone, since it may compile."""
    first = function(0)
    with ThreadPoolExecutor(cores()) as threads:
        return [first, *threads.map(function, range(1, count))]


class Member:
    def __init__(
        self,
        name: str,
        run: Fit | Posterior,
        settings: Mapping[str, Any],
        count: int | None,
        deterministic: bool,
        seed: np.random.SeedSequence,
        at_optimum: bool = False,
    ) -> None:
        """Draws `at_optimum` differ in their futures alone."""
        self.name, self.run, self.is_alike = name, run, at_optimum or deterministic
        model = run.model.with_settings(settings) if settings else run.model
        self.model = model
        if count and not (at_optimum or deterministic):
            require_memory_for_draws(count, len(fit_of(run).series), "draws")
        compiled = Compiled(model, for_sampling=type(run) is Posterior and not self.is_alike)
        self.spec, is_production = compiled.spec, compiled.spec.is_production
        self.is_deterministic = deterministic
        self.allocation = Allocation.of(self.spec.settings, self.spec.tables["catch"], self.spec.years)
        self.splits_by_f = False
        self.orders_met: set[Literal["catch", "f"]] = set()
        """The kinds of order that have been split among the fisheries so far."""
        self.references = BiomassReferences() if is_production else References.of(self.spec)
        parameter_seed, *self._seeds = seed.spawn(6)
        if self.is_alike:
            self.draws = Draws.at_optimum(compiled, fit_of(run), None if deterministic else count)
        elif isinstance(run, Posterior):
            self.draws = Draws.of_chains(compiled, run, count)
        else:
            self.draws = Draws.of_normal(name, compiled, run, count, np.random.default_rng(parameter_seed))
        self.count = len(self.draws.x)
        outlook = (ProductionProjectionSettings if is_production else ProjectionSettings).of(
            self.spec, deterministic
        )
        parts = self.split((self.draws.x, self.draws.anchors))
        self.chunks: list[Draw] = self._distinct(
            lambda number: compiled.objective.run(_drawn, outlook, *parts[number]), len(parts)
        )
        self.surveys: dict[str, tuple[np.ndarray, np.ndarray]] = self.join(
            [{name: (s.catchability, s.sd) for name, s in c.future.surveys.items()} for c in self.chunks]
        )
        self.series: dict[str, np.ndarray] = self.join([chunk.series for chunk in self.chunks])
        self.quantities: dict[str, np.ndarray] = self.join([chunk.quantities for chunk in self.chunks])
        self.recruitment: dict[str, np.ndarray] = self.join([chunk.recruitment for chunk in self.chunks])
        self.require_finite(self.series | self.quantities, "its history")
        if self.allocation.split == "f":
            self.split_by_f()

    @property
    def f_depends_on_ages(self) -> bool:
        """Whether the measure of F gives one fishing intensity other values in other age structures."""
        return self.spec.settings.reference_points.f in ("biomass_rate", "numbers_rate", "mean_by_numbers")

    @property
    def is_split_open(self) -> bool:
        """Whether a catch keeps to the fisheries' shares while an F would keep to their relative F."""
        return not (self.allocation.split == "catch" or self.splits_by_f or self.spec.is_production)

    def split_by_f(self) -> None:
        """From now on a total catch keeps to the fisheries' relative F too, unless the settings forbid it."""
        if self.is_split_open:
            self.splits_by_f = True
            self.chunks = [
                dataclasses.replace(chunk, future=dataclasses.replace(chunk.future, catch_follows_f=True))
                for chunk in self.chunks
            ]

    def _distinct(self, of_chunk: Callable[[int], Any], count: int) -> list[Any]:
        if self.is_alike:
            return [of_chunk(0)] * count
        return in_threads(lambda number: jax.block_until_ready(of_chunk(number)), count)

    def over_parameters(self, function: Callable[..., Any], shared: Any, *chunked: Sequence[Any]) -> Any:
        """As `over_draws`, but joined, and for what depends on a draw's parameters alone."""
        compiled = _over_draws(function)
        return self.join(
            self._distinct(
                lambda number: compiled(shared, *(own[number] for own in chunked)), len(self.chunks)
            )
        )

    def require_finite(self, values: Mapping[str, np.ndarray], what: str) -> None:
        for quantity, by_draw in values.items():
            if count := (~np.isfinite(by_draw)).reshape(self.count, -1).any(axis=1).sum():
                raise InputError(
                    Problem(
                        self.name,
                        f"in {what}, {quantity} is not finite in {count} of {self.count} draws",
                        "Sample the run, or give its vaguest parameters bounds or priors.",
                    )
                )

    def shocks(self, years: int, stream: int, *shape: int) -> np.ndarray:
        """Standard normal, by [year, draw, ...]. Every alternative and horizon meets the same ones."""
        return np.random.default_rng(self._seeds[stream]).standard_normal((years, self.count, *shape))

    def split(self, by_draw: Any) -> list[Any]:
        """The last chunk is filled with copies of the last draw."""
        positions = np.minimum(np.arange(-(-self.count // _CHUNK) * _CHUNK), self.count - 1)
        return [jax.tree.map(operator.itemgetter(own), by_draw) for own in positions.reshape(-1, _CHUNK)]

    def join(self, chunks: Sequence[Any]) -> Any:
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: self.count], *chunks)

    def over_draws(self, function: Callable[..., Any], shared: Any, *chunked: Sequence[Any]) -> list[Any]:
        """`function(shared, ...)` for each draw, with its own part of each of `chunked`."""
        compiled = _over_draws(function)
        return in_threads(
            lambda number: jax.block_until_ready(compiled(shared, *(part[number] for part in chunked))),
            len(self.chunks),
        )
