"""A run's results by year, as tables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from scal.report import status
from scal.report.canvas import step_name, units
from scal.report.sheet import Block, notes, table
from scal.report.stock_at_age import mortality_at_age
from scal.results.result import Fit, Posterior, biomass_name, fit_of, spawning_unit

_MOST_CELLS = 2500  # of a table by age that is shown. A larger one is only a file.


def interval(rows: pd.DataFrame, shown: Callable[[float], str]) -> pd.Series:
    return (rows["lower"].map(shown) + " to " + rows["upper"].map(shown)).where(rows["sd"] > 0, "-")


def _aligned(values: pd.Series | pd.DataFrame) -> Callable[[float], str]:
    """One number of decimals, which gives the typical value three digits."""
    sizes = np.abs(values.to_numpy(float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    digits = int(np.clip(2 - np.floor(np.log10(np.median(sizes))), 0, 8)) if len(sizes) else 0
    return lambda value: f"{value:,.{digits}f}" if np.isfinite(value) else "-"


def _shown(
    result: Fit | Posterior, labels: dict[str, str], with_interval: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As text and as numbers. The first `with_interval` of the series are shown with theirs."""
    columns = {}
    for number, (quantity, label) in enumerate(labels.items()):
        rows = status.series_of(result, quantity)
        shown = _aligned(rows["estimate"])
        columns[label, ""] = rows["estimate"].map(shown)
        if number < with_interval and (rows["sd"] > 0).any():
            columns["95% interval", label] = interval(rows, shown)
    text = pd.DataFrame(columns).fillna("-").droplevel(1, axis=1)
    return text.rename_axis(step_name(result).capitalize()), result.series[
        result.series["quantity"].isin(labels)
    ]


def main_series(result: Fit | Posterior, is_brief: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    unit = units(result)
    stock = biomass_name(result.model)
    labels = {
        stock: f"{stock.replace('_', ' ').capitalize()} ({spawning_unit(result.model)})",
        "depletion": "Depletion",
        status.f_name(result): "F",
    }
    if result.model._spec.settings.has_ages:
        labels["recruits"] = f"Recruits ({unit['numbers']})"
    if is_brief:
        return _shown(result, labels | {"landings": f"Landings ({unit['biomass']})"}, 1)
    return _shown(result, labels, len(labels))


def _removals(result: Fit | Posterior) -> tuple[pd.DataFrame, pd.DataFrame]:
    unit = units(result)["biomass"]
    labels = {"landings": f"Landings ({unit})"}
    if not result.model._spec.settings.has_ages:
        return _shown(result, labels, 0)
    if status.series_of(result, "discards")["estimate"].any():
        labels |= {"discards": f"Discards ({unit})", "dead_discards": f"Dead discards ({unit})"}
    labels |= {"total_biomass": f"Total biomass ({unit})", "summary_biomass": f"Summary biomass ({unit})"}
    return _shown(result, {"spr": "SPR", "exploitation_rate": "Landings over legal biomass"} | labels, 2)


def catch_unit(result: Fit | Posterior, fishery: str) -> str:
    settings = result.model.settings
    return units(result)[settings["fleets"].get(fishery, {}).get("catch_in", "biomass")]


def _wide(result: Fit | Posterior, title: str, frame: pd.DataFrame, name: str) -> Block:
    """`frame` is by year."""
    numbers = frame.reset_index()
    if frame.size > _MOST_CELLS:
        block = table(None, numbers, name, result)
        return {"summary": title, "blocks": [notes(["This table is too large to show."]), block]}
    text = frame.apply(lambda column: column.map(_aligned(column)))
    text = text.rename_axis(index=step_name(result).capitalize(), columns=None)
    return {"summary": title, "blocks": [table(text, numbers, name, result)]}


def yearly_blocks(result: Fit | Posterior) -> list[Block]:
    fit = fit_of(result)
    blocks = [table(*main_series(result), "stock-by-year", result)]
    if isinstance(result, Posterior):
        basis = f"{result._noun} medians. The catches by fishery, and the tables by age, are at the optimum."
        blocks.insert(0, notes([basis]))
    blocks.append({"summary": "Removals", "blocks": [table(*_removals(result), "removals-by-year", result)]})
    catch = (
        fit.arrays["catch_taken"].to_pandas().rename(columns=lambda name: f"{name} ({catch_unit(fit, name)})")
    )
    if list(catch) != [
        f"{fit.arrays['fishery'].values[0]} ({units(fit)['biomass']})"
    ]:  # or it is the landings
        blocks.append(_wide(result, "Catch by fishery, as the model takes it", catch, "catch-by-fishery"))
    if not fit.model._spec.settings.has_ages:
        return blocks
    rate, mortality = mortality_at_age(fit)
    for title, name, array in (
        (f"Numbers at age ({units(fit)['numbers']})", "numbers", fit.arrays["numbers"]),
        (f"{rate} at age", rate.lower(), mortality),
    ):
        for sex in array["sex"].values:
            frame = array.sel(sex=sex).to_pandas().add_prefix("Age ")
            frame = frame.rename(columns={frame.columns[-1]: f"{frame.columns[-1]}+"})
            ending = "" if sex == "combined" else f", {sex}"
            blocks.append(_wide(result, title + ending, frame, f"{name}-at-age{ending.replace(', ', '-')}"))
    return blocks
