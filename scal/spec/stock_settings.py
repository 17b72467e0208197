"""What the other layers ask of the settings of any model of a stock, whatever its method."""

from __future__ import annotations

from typing import Protocol

from scal.spec.seasons import Calendar


class StockSettings(Protocol):
    """`Settings` and `ProductionSettings` both meet it. The engine's side is in `engine/protocols.py`."""

    @property
    def method(self) -> str:
        """The key of the tables that give each method's implementation."""

    @property
    def has_ages(self) -> bool:
        """Whether fish have ages, and so recruitment, selectivity and a spawning potential ratio."""

    @property
    def has_discards(self) -> bool:
        """Whether some fishery releases fish, so that dead catch may exceed landings."""

    @property
    def level(self) -> str:
        """The parameter that sets the size of the stock."""

    @property
    def calendar(self) -> Calendar:
        """The seasons of its year."""

    @property
    def biomass_name(self) -> str:
        """The series by which the stock is judged."""

    @property
    def spawning_unit(self) -> str:
        """The unit of that series."""

    @property
    def biomass_definition(self) -> str | None:
        """A sentence on what that series counts, where its name could mislead."""

    @property
    def reports_next_biomass(self) -> bool:
        """Whether that series includes the year after the last catch."""

    @property
    def loss(self) -> str:
        """How indices are fitted: "lognormal", "least_squares" or "least_absolute"."""

    @property
    def reweights(self) -> bool:
        """Whether a fit is asked to tune the weights of the indices."""

    @property
    def resamples_residuals(self) -> bool:
        """Whether a bootstrap resamples the residuals of the indices, in place of simulating all data."""

    @property
    def high_depletion_remedy(self) -> str:
        """What to check if the fitted stock is far above its unfished level."""
