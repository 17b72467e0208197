"""The model that an assessor would have in a later year: the real data, and then one replicate's."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.advice.errors import SAMPLING
from scal.advice.trajectory import Trajectory
from scal.arrays import Array
from scal.engine import variants
from scal.engine.compiled import Compiled
from scal.inference.objective import Program
from scal.results.result import fit_of
from scal.spec.layouts import LAYOUTS
from scal.spec.model import Model, frame_table, validated

_RECENT = 5  # a series goes on if it has a sample in this many last years


def _sampled(program: Program, optimum: Array, x: Array, fish: Any, key: Array) -> list[Array]:
    """Every row of the model's tables, drawn from one year's `fish` with the optimum's error variances."""
    model, values, best = program.density, program.packing.values(x), program.packing.values(optimum)
    stock, present = model.history(values).stock, model.comparisons(best, model.history(best))
    years, exposed = jax.tree.map(lambda own: jnp.broadcast_to(own, (len(stock.exposed), *own.shape)), fish)
    stock, keys = (
        dataclasses.replace(stock, years=years, exposed=exposed),
        jax.random.split(key, len(present)),
    )
    return [
        group.draw(own, values, group.compare(values, stock), then)
        for group, own, then in zip(model.groups, keys, present, strict=True)
    ]


class Sampler:
    """Each year, every series that is still sampled repeats the design of its last year."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._fit = fit_of(trajectory.member.run)
        self._compiled = compiled = Compiled(self._fit.model)
        self._designs = []
        for series, group, rows in variants.series_rows(compiled.spec):
            years = series.rows["year"].where(series.rows["used"]).to_numpy(float)
            last = np.nanmax(years, initial=-np.inf)
            is_last = series.rows["year"].to_numpy() == last
            is_indexed = series.table == "indices" and series.fleet in trajectory.indices
            if series.weight and not is_indexed and last > compiled.spec.years[-1] - _RECENT:
                frame = compiled.spec.tables[series.table].frame.loc[series.rows.index[is_last]]
                self._designs.append((series.table, frame, group, np.arange(rows.start, rows.stop)[is_last]))

    def tables(self, trajectory: Trajectory, replicate: int) -> dict[str, pd.DataFrame]:
        member, spec, data = trajectory.member, self._compiled.spec, self._fit.model.data
        years, new = range(spec.years.stop, trajectory.year), {name: list[pd.DataFrame]() for name in data}
        for fleet in spec.settings.fisheries:
            catch = [own[f"catch.{fleet}"][replicate] for own in trajectory.record]
            new["catch"].append(pd.DataFrame({"year": years, "fleet": fleet, "catch": catch}))
        for fleet, own in trajectory.indices.items() if years else ():
            last = data["indices"][data["indices"]["fleet"] == fleet].tail(1)
            if last["year"].item() > spec.years[-1] - _RECENT:
                rows = last.loc[last.index.repeat(len(years))]
                new["indices"].append(rows.assign(year=years, value=own[replicate, -len(years) :]))
        keys = member.shocks(len(years), SAMPLING)[:, replicate].copy().view(np.uint32).reshape(-1, 2)
        for year, fish, key in zip(years, trajectory.fish or (), keys, strict=True) if self._designs else ():
            arguments = (self._compiled.point_of(self._fit), member.draws.x[replicate])
            fish = jax.tree.map(lambda own: own[replicate], fish)
            drawn = jax.device_get(self._compiled.objective.run(_sampled, *arguments, fish, key))
            for table, frame, group, rows in self._designs:
                new[table].append(frame.assign(year=year, **{LAYOUTS[table].observed: drawn[group][rows]}))
        if "weight_at_age" in data:
            data["weight_at_age"] = _weights_until(data["weight_at_age"], trajectory.year - 1)
        return {
            name: pd.concat([data[name], *(own.assign(simulated=True) for own in parts)], ignore_index=True)
            for name, parts in new.items()
        }


def _weights_until(table: pd.DataFrame, year: int) -> pd.DataFrame:
    """The latest weights hold. A series with one year stands for all years as it is."""
    parts = []
    for _, rows in table.groupby("series"):
        last = rows[rows["year"] == rows["year"].max()]
        later = range(last["year"].max() + 1, year + 1) if len(last) < len(rows) else ()
        parts += [rows[rows["year"] <= year], *(last.assign(year=own) for own in later)]
    return pd.concat(parts, ignore_index=True)


def extended(model: Model, tables: Mapping[str, pd.DataFrame], changes: Mapping[str, Any]) -> Model:
    """Whatever ran to the model's last year runs to the tables'. New deviations start at 0."""
    old, new = model._spec.years[-1], int(tables["catch"]["year"].max())

    def moved(section: Any, name: str) -> Any:
        if isinstance(section, list):
            return [moved(own, name) for own in section]
        if not isinstance(section, dict):
            return section
        section = {key: moved(own, key) for key, own in section.items() if key != "forecast_deviations"}
        if section.get("last_year", -np.inf) >= old:
            section["last_year"] = new
        return section | ({"value": 0.0} if name.endswith("deviations") else {})

    raw = moved(model.settings, "")
    raw.get("stock", {}).pop("forecast_years", None)
    longer = validated(raw, {name: frame_table(name, own) for name, own in tables.items()})
    values = model.parameters["value"].dropna()
    return longer.with_values(values[values.index.isin(longer._spec.labels)]).with_settings(changes)
