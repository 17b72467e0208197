"""Every call into arviz, whose interface and defaults differ between 0.23 and 1.x."""

from __future__ import annotations

import os
import tempfile
import warnings
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr


def _arviz() -> Any:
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
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )


def pareto_loo(log_likelihood: np.ndarray) -> pd.DataFrame:
    """From [chain, draw, sample]: each sample's `elpd` by PSIS-LOO, and its `pareto_k`."""
    values = xr.Dataset({"x": (("chain", "draw", "sample"), log_likelihood)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the verdict reports high values of k
        found = _arviz().loo(container(posterior=values, log_likelihood=values), pointwise=True)
    elpd = found.loo_i if hasattr(found, "loo_i") else found.elpd_i
    return pd.DataFrame({"elpd": np.asarray(elpd), "pareto_k": np.asarray(found.pareto_k)})


def plot(kind: str, draws: xr.Dataset, statistics: xr.Dataset) -> Any:
    """The matplotlib figure of arviz's "trace", "rank", "pair" or "energy" plot."""
    from matplotlib import pyplot

    arviz, data = _arviz(), container(posterior=draws, sample_stats=statistics)
    is_old = arviz.__version__.startswith("0.")
    options: dict[str, Any] = {"backend": "matplotlib"}
    if kind == "pair":
        options |= {"divergences": True, "textsize": 9} if is_old else {"visuals": {"divergence": True}}
    if kind == "pair" and not is_old:  # xarray 2026.12 refuses its mask of divergences by chain and draw
        draws, statistics = (
            xr.Dataset({name: ("draw", own.to_numpy().ravel()) for name, own in group.items()})
            for group in (draws, statistics)
        )
        data, options["sample_dims"] = container(posterior=draws, sample_stats=statistics), ["draw"]
    with warnings.catch_warnings(), pyplot.ioff():
        warnings.simplefilter("ignore")
        made = getattr(arviz, f"plot_{kind}")(data, **options, **{"show": False} if is_old else {})
    figure = (
        next(axes for axes in np.ravel(made) if axes.figure).figure if is_old else made.viz["figure"].item()
    )
    pyplot.close(figure)
    return figure


def chain_diagnostics(draws: np.ndarray) -> pd.DataFrame:
    """Rank-normalised split R-hat and effective sample sizes of [chain, draw, item], a row for each item."""
    arviz = _arviz()
    data = xr.Dataset({"x": (("chain", "draw", "item"), draws)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a chain that never moved gives NaN, which the verdict reports
        several = len(draws) > 1
        return pd.DataFrame(
            {
                "rhat": arviz.rhat(data, method="rank")["x"].values if several else np.nan,
                "ess_bulk": arviz.ess(data, method="bulk")["x"].values,
                "ess_tail": arviz.ess(data, method="tail", prob=(0.05, 0.95))["x"].values,
            }
        )
