"""The engine's arrays as labelled tables and datasets."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from scal.engine.compiled import Compiled
from scal.engine.outputs import AXES, Outputs
from scal.engine.variants import series_rows
from scal.inference.optimise import Point
from scal.population.selectivity import mirrored
from scal.results.result import INTERVAL
from scal.spec.layouts import LAYOUTS
from scal.spec.model import Spec
from scal.spec.tags import RECAPTURES

_Z = NormalDist().inv_cdf((1 + INTERVAL) / 2)


def lognormal_summary(estimate: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    """Every built-in quantity is positive, so its interval is normal on the log scale."""
    with np.errstate(all="ignore"):
        factor = np.exp(_Z * sd / np.where(estimate > 0, estimate, 1.0))
        return pd.DataFrame(
            {"estimate": estimate, "sd": sd, "lower": estimate / factor, "upper": estimate * factor}
        )


def delta_method_summary(
    compiled: Compiled, outputs: Outputs, estimate: np.ndarray, sd: np.ndarray
) -> pd.DataFrame:
    """By element of `Compiled.derived`. A user's quantity may be negative, so its interval is normal."""
    summary = lognormal_summary(estimate, sd)
    is_users = np.isin(compiled.derived_names(outputs), list(compiled.spec.settings.quantities or ()))
    summary.loc[is_users, "lower"] = (estimate - _Z * sd)[is_users]
    summary.loc[is_users, "upper"] = (estimate + _Z * sd)[is_users]
    return summary


def derived_tables(spec: Spec, outputs: Outputs, summary: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split a row for each element of `Compiled.derived` into series and quantities.

    Quantities that are not defined, such as MSY where yield has no peak, are left out. A model with forecast
    years, or a production model, also has the next year's biomass among its series.
    """
    index = pd.MultiIndex.from_product([sorted(outputs.series), spec.years], names=["quantity", "year"])
    quantities = summary[len(index) :].set_axis(pd.Index(sorted(outputs.quantities), name="name"))
    series = summary[: len(index)].set_axis(index)
    name = spec.settings.biomass_name
    if spec.settings.reports_next_biomass and f"next_{name}" in quantities.index:
        series.loc[(name, spec.years[-1] + 1), :] = quantities.loc[f"next_{name}"]
    return series.sort_index().reset_index(), quantities.dropna(subset="estimate")


def parameter_table(
    compiled: Compiled, start: np.ndarray, point: Point, working_sd: np.ndarray
) -> pd.DataFrame:
    """Intervals are normal on the working scale, and cut at the bounds."""
    free = compiled.free
    box = compiled.box
    x = free.centre(point.x)
    declared = compiled.model.parameters
    working_sd = np.where(working_sd > 0, working_sd, np.nan)  # a parameter on a bound has no SD
    table = pd.DataFrame(
        {
            "estimate": free.natural(x),
            "sd": working_sd * np.where(free.on_log_scale, free.natural(x), 1.0),
            "lower": free.uncentred(box.clip(x - _Z * working_sd)),
            "upper": free.uncentred(box.clip(x + _Z * working_sd)),
            "start": free.natural(start),
            "gradient": point.gradient,
        },
        index=list(free.labels),
    ).reindex(declared.index)
    table = table.fillna({"estimate": declared["value"], "start": declared["value"]})
    # The exponential of a bound's log can miss the bound by a rounding error.
    table["estimate"] = table["estimate"].clip(declared["lower_bound"], declared["upper_bound"])
    return table.join(declared.drop(columns="value"))


def arrays(spec: Spec, outputs: Outputs) -> xr.Dataset:
    settings = spec.settings
    dataset = xr.Dataset(
        {
            name: (axes, np.array(outputs.arrays[name]))
            for name, axes in AXES.items()
            if name in outputs.arrays
        },
        {"year": list(spec.years), "fishery": list(settings.fisheries)},
    )
    if not settings.has_ages:
        return dataset
    dataset = dataset.assign_coords(
        {
            "age": list(spec.ages),
            "length": settings.stock.length_bins if settings.has_lengths else np.zeros(0),
            "sex": list(settings.sexes),
            "fleet": list(settings.fleets),
        }
    )
    others = dict.fromkeys(("area", "from_area", "to_area"), settings.area_names)
    for axis, labels in (others | {"season": list(range(1, settings.calendar.count + 1))}).items():
        dataset = dataset.assign_coords({axis: labels}) if axis in dataset.dims else dataset
    curves = {name: mirrored(spec, name, "selectivity")[-1][1] for name in settings.fleets}
    by_length = [name for name, curve in curves.items() if curve and curve.by == "length"]
    dataset["selectivity_at_length"] = dataset["selectivity_at_length"].where(
        dataset["fleet"].isin(by_length)
    )
    return dataset


def observation_tables(spec: Spec, outputs: Outputs) -> dict[str, pd.DataFrame]:
    frames_by_table: dict[str, list[pd.DataFrame]] = {}
    settings = spec.settings
    places = ["season"] * (settings.calendar.count > 1) + ["area"] * bool(getattr(settings, "areas", None))
    for series, group, rows in series_rows(spec):
        comparison = outputs.comparisons[group]
        used = series.rows["used"].to_numpy()
        present = {*spec.tables[series.table].frame, *places}
        keys = [name for name in LAYOUTS[series.table].all_keys if name in present]
        keys += ["period"] * (series.table == RECAPTURES)
        effective_size = comparison.effective_size
        frames_by_table.setdefault(series.table, []).append(
            series.rows[[*keys, "observed"]].assign(
                series=series.name,
                expected=comparison.expected[rows],
                residual=np.where(used, comparison.residual[rows], np.nan),
                sd=comparison.sd[rows],
                effective_size=np.nan if effective_size is None else effective_size[rows],
                weight=series.weight,
                used=used,
                simulated=series.rows.get("simulated", False),
            )
        )
    return {table: pd.concat(frames, ignore_index=True) for table, frames in frames_by_table.items()}
