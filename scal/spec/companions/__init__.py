"""The model files of the methods that have no model of a stock."""

from scal.spec.companions.catch_rates import CatchRates
from scal.spec.companions.gear_selection import GearSelection
from scal.spec.companions.index_advice import IndexAdvice

COMPANIONS = {"index_advice": IndexAdvice, "gear_selection": GearSelection, "catch_rates": CatchRates}
