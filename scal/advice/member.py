"""One run of an ensemble, ready to be projected: its draws, with the history and projection of each."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import numpy as np

from scal.advice import chunks
from scal.advice.draws import Draws
from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.draw import DeltaTrajectory, Draw
from scal.engine.methods import method_of
from scal.engine.protocols import StockModel, StockProjectionSettings
from scal.inference.objective import Program
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.allocation import Allocation
from scal.spec.likelihoods.base import Likelihood
from scal.spec.memory import require_memory_for_draws
from scal.spec.problems import InputError, Problem

T = TypeVar("T")


class SurveyDraws(NamedTuple):
    """Of a survey's last observation. The arrays are by draw."""

    catchability: np.ndarray
    sd: np.ndarray
    leads: bool
    form: Likelihood


def _chunk_of_draws(
    program: Program, settings: StockProjectionSettings, x: Array, trajectories: DeltaTrajectory | None
) -> Draw:
    model: StockModel = program.density

    def draw(arguments: tuple[Array, DeltaTrajectory | None]) -> Draw:
        parameters, trajectory = arguments
        return settings.draw(model, program.packing.values(parameters), trajectory)

    return jax.lax.map(draw, (x, trajectories))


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
        """Draws `at_optimum` have the same parameters, and differ only in their future errors."""
        self.name = name
        self.run = run
        self.is_deterministic = deterministic
        self.has_same_parameters = at_optimum or deterministic
        self.model = run.model.with_settings(settings) if settings else run.model
        if count and not self.has_same_parameters:
            require_memory_for_draws(count, len(fit_of(run).series), "draws")
        compiled = Compiled(self.model, for_sampling=type(run) is Posterior and not self.has_same_parameters)
        self.spec = compiled.spec
        self.allocation = Allocation.of(self.spec.settings, self.spec.tables["catch"], self.spec.years)
        self.splits_by_f = False
        self.controls_split: set[Literal["catch", "f"]] = set()
        """The kinds of harvest control that have been split among the fisheries so far."""
        method = method_of(self.spec)
        self.references = method.references(self.spec)
        parameter_seed, *self._seeds = seed.spawn(8)
        if self.has_same_parameters:
            self.draws = Draws.at_optimum(compiled, fit_of(run), None if deterministic else count)
        elif isinstance(run, Posterior):
            self.draws = Draws.of_chains(compiled, run, count)
        else:
            self.draws = Draws.of_normal(name, compiled, run, count, np.random.default_rng(parameter_seed))
        self.count = len(self.draws.x)
        projection_settings = method.projection_settings(self.spec, deterministic)
        inputs = self.split((self.draws.x, self.draws.trajectories))
        self.chunks: list[Draw] = self._by_distinct_chunk(
            lambda number: compiled.objective.run(_chunk_of_draws, projection_settings, *inputs[number]),
            len(inputs),
        )
        surveys = [chunk.projection.surveys for chunk in self.chunks]
        forms = {series.fleet: series.form for series in self.spec.series if series.table == "indices"}
        self.surveys = {
            fleet: SurveyDraws(
                catchability=self.join([by_fleet[fleet].catchability for by_fleet in surveys]),
                sd=self.join([by_fleet[fleet].sd for by_fleet in surveys]),
                leads=surveys[0][fleet].leads,
                form=forms[fleet],
            )
            for fleet in sorted(surveys[0])
        }
        self.series: dict[str, np.ndarray] = self.join([chunk.series for chunk in self.chunks])
        self.quantities: dict[str, np.ndarray] = self.join([chunk.quantities for chunk in self.chunks])
        self.recruitment: dict[str, np.ndarray] = self.join([chunk.recruitment for chunk in self.chunks])
        self.require_finite(self.series | self.quantities, "its history")
        if self.allocation.split == "f":
            self.split_by_f()

    @property
    def f_depends_on_ages(self) -> bool:
        """Whether the reported F of a given fishing intensity changes with the age structure."""
        return self.spec.settings.reference_points.f in ("biomass_rate", "numbers_rate", "mean_by_numbers")

    @property
    def catch_of(self) -> str:
        return self.spec.settings.projection.catch_of or "landings"

    @property
    def has_two_splits(self) -> bool:
        """Whether a catch is split by the fisheries' shares, while an F would be split by relative F."""
        if self.allocation.split == "catch" or self.splits_by_f:
            return False
        return self.chunks[0].projection.has_selectivity

    def split_by_f(self) -> None:
        """From now on a total catch is also split by relative F, unless the settings forbid it."""
        if self.has_two_splits:
            self.splits_by_f = True
            self.chunks = [
                dataclasses.replace(chunk, projection=chunk.projection.with_catch_split_by_f())
                for chunk in self.chunks
            ]

    def require_finite(self, values: Mapping[str, np.ndarray], context: str) -> None:
        for quantity, by_draw in values.items():
            if count := (~np.isfinite(by_draw)).reshape(self.count, -1).any(axis=1).sum():
                raise InputError(
                    Problem(
                        self.name,
                        f"in {context}, {quantity} is not finite in {count} of {self.count} draws",
                        "Sample the run, or give its vaguest parameters bounds or priors.",
                    )
                )

    def shocks(self, years: int, stream: int, *shape: int) -> np.ndarray:
        """Standard normal deviates by [year, draw, ...], the same for every alternative and horizon."""
        return self.random(stream).standard_normal((years, self.count, *shape))

    def random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(self._seeds[stream])

    def split(self, by_draw: T) -> list[T]:
        return chunks.split(by_draw, self.count)

    def join(self, by_chunk: Sequence[Any]) -> Any:
        return chunks.join(by_chunk, self.count)

    def over_draws(self, function: Callable[..., T], shared: Any, *by_chunk: Sequence[Any]) -> list[T]:
        """By chunk: `function(shared, ...)` for each draw, with that draw's part of each of `by_chunk`."""
        return chunks.in_threads(_on_chunk(function, shared, by_chunk), len(self.chunks))

    def over_parameters(self, function: Callable[..., Any], shared: Any, *by_chunk: Sequence[Any]) -> Any:
        """As `over_draws`, but joined, and for results that depend on a draw's parameters alone."""
        return self.join(self._by_distinct_chunk(_on_chunk(function, shared, by_chunk), len(self.chunks)))

    def _by_distinct_chunk(self, of_chunk: Callable[[int], T], chunk_count: int) -> list[T]:
        if self.has_same_parameters:
            return [of_chunk(0)] * chunk_count
        return chunks.in_threads(of_chunk, chunk_count)


def _on_chunk(
    function: Callable[..., T], shared: Any, by_chunk: Sequence[Sequence[Any]]
) -> Callable[[int], T]:
    compiled = chunks.compiled_for_chunks(function)
    return lambda number: compiled(shared, *(argument[number] for argument in by_chunk))
