"""Every call into arviz, whose interface and defaults differ between 0.23 and 1.x."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def container(**groups: xr.Dataset) -> Any:
    arviz = _arviz()
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )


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
