"""What fitting, advice and the closed loop need of any model of a stock.

Age-structured and production models meet these protocols, and `engine/methods.py` lists the classes of each.
All are pytrees. The side without JAX is `spec/stock_settings.py`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

from scal.arrays import Array
from scal.inference.objective import Density
from scal.values import Values

if TYPE_CHECKING:
    from scal.engine.draw import DeltaTrajectory, Draw
    from scal.engine.outputs import Outputs
    from scal.engine.projection import HarvestControl, ProjectionState, RecruitmentDeviations, Survey
    from scal.observation.group import Comparison, Group

HistoryT = TypeVar("HistoryT")
StateT = TypeVar("StateT")
ModelT = TypeVar("ModelT", contravariant=True)
EquilibriumT = TypeVar("EquilibriumT", contravariant=True)


class StockModel(Density, Protocol[HistoryT]):
    """A `Density` whose parameters determine the history of a stock. Each method has its type of history."""

    @property
    def groups(self) -> Sequence[Group[Any]]:
        """The observations."""

    def history(self, values: Values) -> HistoryT:
        """The stock through the model's years."""

    def comparisons(self, values: Values, history: HistoryT) -> list[Comparison]:
        """Observed and expected values, by group."""

    def delta_trajectory(self, history: HistoryT) -> DeltaTrajectory:
        """The part of a history that draws of the normal approximation take from the delta method."""

    def terms(self, values: Values, history: HistoryT | None = None) -> dict[str, Array]:
        """As in `Density`. A `history` at these values, if given, is not worked out again."""

    def outputs(self, values: Values, history: HistoryT | None = None) -> Outputs:
        """All that is derived from the parameters, beside the objective."""


class StockEquilibrium(Protocol):
    """The stock under constant fishing. Its argument `f` rises with fishing, on a scale of the method's."""

    def at(self, f: Array, /) -> dict[str, Array]:
        """At least the reported "f", "yield", "biomass", "spawning_biomass", "spr" and "recruits".

        Those that a method does not have are NaN.
        """

    def f_0_1(self) -> Array: ...

    def reaching(self, quantity: str, target: Array) -> Array:
        """The `f` at which "spr" or "spawning_biomass" is `target`; NaN if there is none."""


class StockReferences(Protocol[EquilibriumT]):
    """The reference points that a model defines."""

    def target_fs(self, equilibrium: EquilibriumT, unfished_spawning_biomass: Array, /) -> dict[str, Array]:
        """The equilibrium's `f` at "msy", and at each target in the model's settings."""


class StockProjection(Protocol[StateT]):
    """One draw's stock after the model's last year.

    `year` counts from 0 in the first projected year, and `shock` is that year's standard normal deviate.
    """

    @property
    def start(self) -> ProjectionState[StateT]:
        """At the start of the first projected year."""

    @property
    def deviations(self) -> RecruitmentDeviations:
        """Of recruitment, or of production."""

    @property
    def surveys(self) -> Mapping[str, Survey]:
        """The indices that harvest rules may use, by fleet."""

    @property
    def fixed(self) -> Array:
        """By fishery: its fixed catch, or NaN if it shares the rest."""

    @property
    def shares(self) -> Array:
        """By fishery: its share of the catch that is not fixed."""

    @property
    def pattern(self) -> Array:
        """By fishery: its share of the F of those whose catch is not fixed."""

    @property
    def has_selectivity(self) -> bool:
        """Whether fisheries may take different fish, so that `shares` and `pattern` are different splits."""

    def with_catch_split_by_f(self) -> Self:
        """With a total catch split among the fisheries by `pattern`, in place of `shares`."""

    def with_deviations(self, deviations: RecruitmentDeviations) -> Self: ...

    def first_day(self, state: ProjectionState[StateT], year: Array, shock: Array) -> dict[str, Array]:
        """The stock on the first day of the year, under the names of the fields of `rules.Status`."""

    def leading_indices(self, state: ProjectionState[StateT], year: Array, shock: Array) -> dict[str, Array]:
        """The year's index of each survey that `leads`, with fishing until then as in the year before."""

    def advance(
        self, state: ProjectionState[StateT], year: Array, shock: Array, control: HarvestControl
    ) -> tuple[ProjectionState[StateT], dict[str, Any]]:
        """The state a year later, and the year's results.

        Those are at least "spawning_biomass", "catch", "landings", "dead_catch", "shortfall", "is_short",
        "is_over", "reference_f", "by_fishery", and "index.FLEET" for each survey.
        """


class StockProjectionSettings(Protocol[ModelT]):
    """A model's settings for advice, as arrays."""

    def draw(self, model: ModelT, values: Values, trajectory: DeltaTrajectory | None, /) -> Draw:
        """The history, equilibrium and projection at these values, with any `trajectory` imposed on them."""
