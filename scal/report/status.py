"""The stock and its fishing beside the reference points that have a meaning for the model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scal.diagnostics.msy import msy_caveat
from scal.results.result import Fit, Posterior, biomass_name, fit_of, targets_of, variable_name
from scal.spec.forms import UsersForm

ESTIMATES = ["estimate", "sd", "lower", "upper"]
POINTS = {"msy": "MSY", "spr_target": "the SPR target", "biomass_target": "the biomass target"}
LIMIT = "biomass_limit"


@dataclass(frozen=True)
class Level:
    """A reference point on the scale of one series: `factor` times the quantity `name`."""

    point: str
    name: str
    words: str
    factor: float = 1.0

    def value(self, result: Fit | Posterior) -> float:
        return self.factor * result.quantities["estimate"][self.name]


def f_name(result: Fit | Posterior) -> str:
    """The series of F that is on the scale of the reference points."""
    return "reference_f" if result.model._spec.settings.has_ages else "fishing_mortality"


def msy_has_meaning(result: Fit | Posterior) -> bool:
    """A user's curve cannot be run from a saved file, so there the fit's verdict alone decides."""
    fit = fit_of(result)
    if "msy" not in fit.quantities.index or any(own.check == "msy" for own in fit.verdict.findings):
        return False
    is_users = isinstance(getattr(fit.model._spec.settings, "recruitment", None), UsersForm)
    return is_users or msy_caveat(fit) is None


def levels(result: Fit | Posterior, quantity: str) -> list[Level]:
    """Those of a series. Where a target stands for MSY, it is given once, as the target."""
    stated = result.model._spec.settings.reference_points
    targets = targets_of(result.model)
    if quantity == biomass_name(result.model):
        prefix, preferred = quantity, ["biomass_target", "spr_target"]
        words = {"msy": "Bmsy", "spr_target": "its level at the SPR target", "biomass_target": "its target"}
    elif quantity in (f_name(result), "spr"):
        prefix, preferred = "spr" if quantity == "spr" else "f", ["spr_target", "biomass_target"]
        words = {point: f"{prefix.upper()} at {text}" for point, text in POINTS.items()}
        words |= {"spr_target": "its target"} if quantity == "spr" else {"msy": "Fmsy"}
    else:
        return []
    points = [point for point in preferred if point in targets][:1]
    if msy_has_meaning(result):
        points.append(stated.msy_proxy or "msy")
    found = [Level(point, f"{prefix}_{point}", words[point]) for point in dict.fromkeys(points)]
    if (limit := stated.biomass_limit) and quantity == biomass_name(result.model):
        found.append(
            Level(LIMIT, f"{quantity}_biomass_target", "its limit", limit / targets["biomass_target"])
        )
    return [own for own in found if own.name in result.quantities.index and own.value(result) > 0]


def series_of(result: Fit | Posterior, quantity: str) -> pd.DataFrame:
    """By year."""
    return result.series[result.series["quantity"] == quantity].set_index("year")[ESTIMATES]


def ratio(result: Fit | Posterior, quantity: str, level: Level) -> pd.DataFrame:
    """A series over its level, by year. From draws, it also has the chance of being `below` 1.

    A fit keeps no covariance of the two, so it has limits only where the ratio is one of its own series.
    """
    names = [variable_name(name) for name in (quantity, level.name)]
    if isinstance(result, Posterior) and all(name in result.draws for name in names):
        ratios = result.draws[names[0]] / (level.factor * result.draws[names[1]])
        draws = ratios.stack(sample=("chain", "draw")).transpose("sample", "year").to_numpy()
        estimate, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        columns = [estimate, draws.std(axis=0, ddof=1), lower, upper]
        table = pd.DataFrame(dict(zip(ESTIMATES, columns, strict=True)), ratios.indexes["year"])
        return table.assign(below=(draws < 1).mean(axis=0))
    own = series_of(result, level.name.replace("_msy", "_over_msy")) if level.point == "msy" else []
    if len(own):
        return own
    return (series_of(result, quantity)[["estimate"]] / level.value(result)).reindex(columns=ESTIMATES)


def last_year(result: Fit | Posterior) -> int:
    return int(fit_of(result).arrays["year"].values[-1])


def final_status(result: Fit | Posterior) -> pd.DataFrame:
    """The last year's biomass and F over each of their levels, by a label in words."""
    stock = biomass_name(result.model)
    subjects = {stock: stock.replace("_", " ").capitalize(), f_name(result): "F"}
    rows = {
        f"{subject} over {level.words}": ratio(result, quantity, level).loc[last_year(result)]
        for quantity, subject in subjects.items()
        for level in levels(result, quantity)
    }
    return pd.DataFrame(rows.values(), list(rows), [*ESTIMATES, "below"], float)
