"""Every plot of the report. Each takes a fit or a posterior, and returns a matplotlib figure."""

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
    "discards",
    "fishing",
    "indices",
    "length_residuals",
    "lengths",
    "lengths_by_year",
    "mean_sizes",
    "proportion_female",
    "recruitment",
    "selectivity",
    "series",
    "size_at_age",
    "traces",
    "yield_curve",
]
