"""Every plot of the reports. Each takes a result, and returns a matplotlib figure."""

from scal.report.advice_plots import densities, fan, phase, projections, risk_curves
from scal.report.composition_plots import (
    age_at_length,
    age_residuals,
    ages,
    ages_by_year,
    length_residuals,
    lengths,
    lengths_by_year,
    proportion_female,
)
from scal.report.data_plots import discards, indices, mean_sizes, size_at_age
from scal.report.posterior_plots import chain_checks, traces
from scal.report.schedule_plots import biology, selectivity
from scal.report.stock_plots import biomass, fishing, recruitment, series, yield_curve

__all__ = [
    "age_at_length",
    "age_residuals",
    "ages",
    "ages_by_year",
    "biology",
    "biomass",
    "chain_checks",
    "densities",
    "discards",
    "fan",
    "fishing",
    "indices",
    "length_residuals",
    "lengths",
    "lengths_by_year",
    "mean_sizes",
    "phase",
    "projections",
    "proportion_female",
    "recruitment",
    "risk_curves",
    "selectivity",
    "series",
    "size_at_age",
    "traces",
    "yield_curve",
]
