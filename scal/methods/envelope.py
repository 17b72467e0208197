"""The Envelope method: the range of biomass under plausible Fs and catchabilities (Rago 2017)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from scal.inference.curvature import Box
from scal.inference.optimise import minimise
from scal.spec.companions.index_advice import Envelope
from scal.spec.problems import InputError, Problem


def biomass_from_catch(catch: Any, f: float, natural_mortality: float, timing: float = 0.0) -> Any:
    """The biomass at a fraction `timing` of the year that gives `catch` under `f`."""
    if not (f > 0 and natural_mortality >= 0 and 0 <= timing <= 1 and np.all(np.asarray(catch) >= 0)):
        remedy = "F is above 0, timing from 0 to 1, and nothing is negative or missing."
        raise InputError(Problem("biomass_from_catch", "a value is not allowed", remedy))
    z = f + natural_mortality
    return catch * z / (f * -np.expm1(-z)) * np.exp(-z * timing)


def smoothed(logs: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The Kalman smoother of a random walk with a diffuse start. NaN is a year without an observation.

    Returns its means and SDs by year, and the maximum likelihood SD of the walk's steps.
    """
    precision = np.where(np.isnan(logs), 0.0, 1 / variance)
    observed = np.nan_to_num(logs)
    steps = np.diff(np.eye(len(logs)), axis=0)

    def smoother(log_sd: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        walk_precision = steps.T @ steps * np.exp(-2 * log_sd)
        covariance = np.linalg.inv(np.diag(precision) + walk_precision)
        return covariance @ (precision * observed), covariance, walk_precision

    def marginal(x: np.ndarray) -> tuple[float, np.ndarray]:
        mean, covariance, walk_precision = smoother(x[0])
        roughness = mean @ walk_precision @ mean
        value = (precision @ (observed - mean) ** 2 + roughness - np.linalg.slogdet(covariance)[1]) / 2
        return value + len(steps) * x[0], np.array(
            [len(steps) - roughness - np.sum(covariance * walk_precision)]
        )

    log_sd = minimise(marginal, np.array([-1.0]), Box(np.array([-6.0]), np.array([2.0])), np.ones(1))[0].x[0]
    mean, covariance, _ = smoother(log_sd)
    return mean, np.sqrt(np.diag(covariance)), float(np.exp(log_sd))


def envelope(section: Envelope, index: pd.Series, catch: pd.Series) -> pd.DataFrame:
    """By year. Where there is only an index or only a catch, that alone gives the bounds."""
    table = pd.DataFrame({"index": index, "catch": catch}).dropna(how="all")
    for side, catchability, f in zip(("upper", "lower"), section.catchability, section.f, strict=True):
        table[f"{side}_from_index"] = (index * section.swept_area / catchability).where(index > 0)
        by_catch = biomass_from_catch(catch, f, section.natural_mortality, section.timing)
        table[f"{side}_from_catch"] = by_catch.where(catch > 0)
    upper = table.filter(like="upper").min(axis=1)
    lower = table.filter(like="lower").max(axis=1)
    return (
        table.assign(lower=lower, upper=upper, middle=(lower + upper) / 2).rename_axis("year").reset_index()
    )
