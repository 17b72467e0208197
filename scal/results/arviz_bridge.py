"""Every call into arviz, whose interface and defaults differ between 0.23 and 1.x."""

from __future__ import annotations

import os
import tempfile
import warnings
from types import ModuleType
from typing import TYPE_CHECKING, Any
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        try:
            import arviz
        except OSError:  # it notes that announcement in the user's cache folder, which may not be writable
            with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_CACHE_HOME=folder):
                import arviz
    return arviz


def container(**groups: xr.Dataset) -> Any:
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def pareto_loo(log_likelihood: np.ndarray) -> pd.DataFrame:
    """From [chain, draw, sample]: each sample's `elpd` by PSIS-LOO, and its `pareto_k`."""
    values = xr.Dataset({"x": (("chain", "draw", "sample"), log_likelihood)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the verdict reports high values of k
        loo = _arviz().loo(container(posterior=values, log_likelihood=values), pointwise=True)
    elpd = loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i
    return pd.DataFrame({"elpd": np.asarray(elpd), "pareto_k": np.asarray(loo.pareto_k)})


def plot(kind: str, draws: xr.Dataset, statistics: xr.Dataset) -> Figure:
    """The matplotlib figure of arviz's "trace", "rank", "pair" or "energy" plot."""
    from matplotlib import pyplot

    arviz = _arviz()
    is_before_1 = arviz.__version__.startswith("0.")
    options: dict[str, Any] = {"backend": "matplotlib"}
    if is_before_1:
        options["show"] = False
        if kind == "pair":
            options |= {"divergences": True, "textsize": 9}
    elif kind == "pair":
        # xarray 2026.12 refuses arviz's mask of divergences by chain and draw.
        draws = _as_one_chain(draws)
        statistics = _as_one_chain(statistics)
        options |= {"visuals": {"divergence": True}, "sample_dims": ["draw"]}
    data = container(posterior=draws, sample_stats=statistics)
    with warnings.catch_warnings(), pyplot.ioff():
        warnings.simplefilter("ignore")
        plotted = getattr(arviz, f"plot_{kind}")(data, **options)
    if is_before_1:
        figure = next(axes for axes in np.ravel(plotted) if axes.figure).figure
    else:
        figure = plotted.viz["figure"].item()
    pyplot.close(figure)
    return figure


def _as_one_chain(group: xr.Dataset) -> xr.Dataset:
    return xr.Dataset({name: ("draw", values.to_numpy().ravel()) for name, values in group.items()})


def chain_diagnostics(draws: np.ndarray) -> pd.DataFrame:
    """Rank-normalised split R-hat and effective sample sizes of [chain, draw, item], a row for each item."""
    arviz = _arviz()
    data = xr.Dataset({"x": (("chain", "draw", "item"), draws)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a chain that never moved gives NaN, which the verdict reports
        has_several_chains = len(draws) > 1
        return pd.DataFrame(
            {
                "rhat": arviz.rhat(data, method="rank")["x"].values if has_several_chains else np.nan,
                "ess_bulk": arviz.ess(data, method="bulk")["x"].values,
                "ess_tail": arviz.ess(data, method="tail", prob=(0.05, 0.95))["x"].values,
            }
        )
