"""Every plot of the report. Each takes a fit or a posterior, and returns a matplotlib figure."""

from scal.report.data_plots import indices, length_residuals, lengths, lengths_by_year, proportion_female
from scal.report.posterior_plots import chain_checks, traces
from scal.report.stock_plots import biology, biomass, fishing, recruitment, selectivity, series, yield_curve

__all__ = [
    "biology",
    "biomass",
    "chain_checks",
    "fishing",
    "indices",
    "length_residuals",
    "lengths",
    "lengths_by_year",
    "proportion_female",
    "recruitment",
    "selectivity",
    "series",
    "traces",
    "yield_curve",
]
