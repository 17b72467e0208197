"""The companion methods. `scal.fit` runs each from its model file or dictionary; these parts need no data."""

from scal.methods.envelope import biomass_from_catch
from scal.methods.gear_curves import double_grid
from scal.methods.rcrit import dcac, rcrit_power

__all__ = ["biomass_from_catch", "dcac", "double_grid", "rcrit_power"]
