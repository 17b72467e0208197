"""All that advice needs of one draw of the parameters, for any method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from scal.arrays import Array, pytree

if TYPE_CHECKING:
    from scal.engine.forecast_fishing import FishingRates
    from scal.engine.protocols import StockEquilibrium, StockProjection


@pytree
class Draw:
    series: dict[str, Array]
    """By [year]: at least "spawning_biomass", "exploitable_biomass", "dynamic_b0", "reference_f", "catch"."""
    quantities: dict[str, Array]
    """The "unfished_spawning_biomass", the "reference_spawning_biomass" of targets, and "f_status_quo"."""
    recruitment: dict[str, Array]
    """For the notes: the "sd" of future deviations, and with ages the rest of `recruitment_summary`."""
    equilibrium: StockEquilibrium
    projection: StockProjection
    forecast_rates: FishingRates | None = None
    """For a model that has a forecast of its own."""


@pytree
class DeltaTrajectory:
    """What the normal approximation takes from the delta method, on the log scale, and not from the model.

    A model conditioned on catch lies on a narrow, curved ridge, which normal draws of its parameters miss:
    for Atlantic halibut they put the final biomass 27% too high. A history driven by F has no such ridge.
    """

    f: Array  # [year, fishery], or with ages [year, season, fishery]
    spawning_biomass: Array  # [year]
    surviving: Array
    """The spawning output of the fish that are left after the last year."""
