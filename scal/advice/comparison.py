"""Runs side by side, for the bridging and sensitivity sections of an assessment."""

from __future__ import annotations

import functools
import html
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.advice.ensemble import named_members
from scal.advice.ensemble_units import kind_of_unit
from scal.advice.notes import in_order, printed
from scal.results.differences import data_differences, setting_differences
from scal.results.formatting import rounded
from scal.results.result import Fit, Posterior, biomass_name, fit_of, spawning_unit
from scal.spec.notes import as_warning, simulated_note
from scal.spec.problems import InputError, Problem, listing

_ESTIMATES = ["estimate", "sd", "lower", "upper"]
_DEFINITIONS = {
    "reference_points.f": "F is measured in different ways",
    "reference_points.f_ages": "F is of different ages",
    "reference_points.spr_target": "their SPR targets are not the same point",
    "reference_points.biomass_target": "their biomass targets are not the same point",
    "stock.first_age": "recruits are of different ages",
    "stock.summary_age": "summary biomass is of different ages",
    "stock.female_fraction": "different shares of the recruits count as female",
    "spawning.timing": "spawning biomass is at different times of the year",
}


def compare(runs: Iterable[Any] | Mapping[str, Any]) -> Comparison:
    """Set fits, posteriors or run folders side by side. The first is the base for the others.

    `runs` is a list, or a dictionary by name.
    """
    is_list = isinstance(runs, Iterable) and not isinstance(runs, str | os.PathLike)
    given = runs if isinstance(runs, Mapping) else list(runs) if is_list else [runs]
    if len(given) < 2:
        raise InputError(Problem("compare", "it needs two runs or more", "Give a list, with the base first."))
    for run in given.values() if isinstance(given, Mapping) else given:
        if not isinstance(run, Fit | Posterior | str | os.PathLike):
            what = f"a {type(run).__name__} cannot be compared"
            raise InputError(Problem("compare", what, "Give fits, posteriors or run folders."))
    named = named_members(given)
    return Comparison({name: run for name, run in named.items() if isinstance(run, Fit | Posterior)})


class Comparison:
    """From `scal.compare`. A sampled run gives its posterior, except in `components`."""

    def __init__(self, runs: Mapping[str, Fit | Posterior]) -> None:
        self._runs = dict(runs)
        self._models = {name: run.model for name, run in runs.items()}

    @property
    def simulated(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for model in self._models.values() for name in model.simulated))

    @property
    def converged(self) -> bool:
        """Whether every run passes its verdict."""
        return all(run.verdict.passed for run in self._runs.values())

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        """By run: its kind, years, size and objective."""
        rows = {}
        for name, run in self._runs.items():
            fit = fit_of(run)
            kind = (
                run._noun.lower() if isinstance(run, Posterior) else "fit" if fit.optimised else "evaluation"
            )
            rows[name] = {
                "kind": kind,
                "converged": run.converged,
                "first_year": run.model._spec.years[0],
                "last_year": run.model._spec.years[-1],
                "parameters_estimated": int(fit.parameters["estimated"].sum()),
                "objective": fit.objective,
            }
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="run"))

    @functools.cached_property
    def series(self) -> pd.DataFrame:
        """By `run`, `quantity` and `year`, with the relative `change` from the base."""
        return self._with_change(self._stacked("series"), ["quantity", "year"])

    @functools.cached_property
    def quantities(self) -> pd.DataFrame:
        """By `run` and `name`: reference points and other single results, with their `change`.

        Where the runs end in different years, biomass and depletion in the last that they share come first.
        """
        table = self._stacked("quantities")
        if self._last_shared_year is not None and self.runs["last_year"].nunique() > 1:
            names = [*(biomass_name(model) for model in self._models.values()), "depletion"]
            shared = self.series[self.series["quantity"].isin(names)].query(
                f"year == {self._last_shared_year}"
            )
            shared = shared.assign(name=shared["quantity"] + f"[{self._last_shared_year}]")
            table = pd.concat([shared[table.columns], table], ignore_index=True)
        return self._with_change(table, ["name"])

    @functools.cached_property
    def parameters(self) -> pd.DataFrame:
        """By `run` and `name`."""
        table = self._stacked("parameters")
        estimated = {name: fit_of(run).parameters["estimated"] for name, run in self._runs.items()}
        places = pd.MultiIndex.from_frame(table[["run", "name"]])
        return table.assign(estimated=pd.concat(estimated).reindex(places).to_numpy())

    @functools.cached_property
    def components(self) -> pd.DataFrame:
        """The `total` objective and its terms, with a column for each run."""
        fits = {name: fit_of(run) for name, run in self._runs.items()}
        columns = {name: pd.Series({"total": fit.objective, **fit.components}) for name, fit in fits.items()}
        return pd.concat(columns, axis=1, sort=False).rename_axis("component")

    @functools.cached_property
    def settings(self) -> pd.DataFrame:
        """The keys of the model file that differ, with a column for each run."""
        return setting_differences(self._models)

    @functools.cached_property
    def data(self) -> pd.DataFrame:
        """By `run`, `table` and `fleet`: how many rows are `added`, `removed` and `changed`."""
        return data_differences(self._models)

    @property
    def notes(self) -> tuple[str, ...]:
        return in_order([*self._run_notes(), *map(as_warning, self._cautions())])

    def _run_notes(self) -> Iterator[str]:
        if self.simulated:
            yield simulated_note(self.simulated)
        if failed := [name for name, run in self._runs.items() if not run.verdict.passed]:
            yield f"NOT CONVERGED: {listing(failed)}."
        yield f"Changes are from {next(iter(self._runs))}."
        kinds = self.runs["kind"]
        if evaluated := list(kinds.index[kinds == "evaluation"]):
            yield f"Not fitted, and so without intervals: {listing(evaluated)}."
        if drawn := [name for name, run in self._runs.items() if isinstance(run, Posterior)]:
            yield f"The estimates of {listing(drawn)} are medians of draws. The objective is that of the fit."

    def _cautions(self) -> Iterator[str]:
        if (
            len(self.data)
            or self.settings.index.str.contains(r"^objective\.|weight|likelihood|sample_size").any()
        ):
            yield "The data, weights or likelihoods differ, so a lower objective is not a better fit."
        for quantity in ("spawning_biomass", "total_biomass", "recruits"):
            if len(units := set(self._units(quantity).values())) > 1:
                what = f"Runs give {kind_of_unit(quantity)} in different units ({', '.join(sorted(units))})"
                yield f"{what}, so no change is given from one unit to another."
        for key, consequence in _DEFINITIONS.items():
            if key in self.settings.index:
                yield f"The runs differ in {key}, so {consequence}."
        if self._last_shared_year is None:
            yield "The runs have no year in common."
        elif self.runs["last_year"].nunique() > 1:
            yield "The runs end in different years, so their final quantities are of different years."

    @property
    def _last_shared_year(self) -> int | None:
        last = int(self.runs["last_year"].min())
        return last if last >= self.runs["first_year"].max() else None

    def _units(self, name: str) -> dict[str, str]:
        """By run, of a series or a single quantity. A ratio has none."""
        word = name.partition(".")[0].partition("[")[0]
        if any(part in word for part in ("depletion", "_over_", "spr_msy")) or word.startswith(
            ("f_", "spr_")
        ):
            return dict.fromkeys(self._runs, "")
        base = next((own for own in ("spawning_biomass", "recruits") if own in word), word)
        kind = kind_of_unit(base)
        return {
            run: {
                "ratios": "",
                "spawning biomass": spawning_unit(model),
                "biomass": model._spec.settings.units.biomass,
                "numbers": getattr(model._spec.settings.units, "numbers", ""),
            }[kind]
            for run, model in self._models.items()
        }

    def _stacked(self, table: str) -> pd.DataFrame:
        keys = ["quantity", "year"] if table == "series" else ["name"]
        frames = [
            getattr(run, table)
            .rename_axis("name")
            .reset_index()
            .assign(run=name)[["run", *keys, *_ESTIMATES]]
            for name, run in self._runs.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def _with_change(self, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        first = next(iter(self._runs))
        base = table[keys].merge(table[table["run"] == first], "left", on=keys)["estimate"].to_numpy()
        units = {name: self._units(name) for name in table[keys[0]].unique()}
        pairs = zip(table[keys[0]], table["run"], strict=True)
        is_alike = np.array([units[name][run] == units[name][first] for name, run in pairs], dtype=bool)
        return table.assign(change=table["estimate"] / np.where(is_alike & (base != 0), base, np.nan) - 1)

    def _wide(self, table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """For reading: each estimate with its SD, and any change from the base."""
        first = next(iter(self._runs))
        cells: dict[str, dict[str, str]] = {name: {} for name in names}
        for row in table[table["name"].isin(list(cells))].to_dict("records"):
            text = rounded(row["estimate"]) + (f" ({rounded(row['sd'])})" if row["sd"] > 0 else "")
            if row["run"] != first and np.isfinite(change := row.get("change", np.nan)):
                text += f" {change:+.1%}"
            cells[row["name"]][row["run"]] = text + (", fixed" if row.get("estimated") is False else "")
        return pd.DataFrame(list(cells.values()), list(cells), list(self._runs), dtype=object).fillna("-")

    def _headline(self) -> pd.DataFrame:
        shared = [name for name in self.quantities["name"] if name.endswith(f"[{self._last_shared_year}]")]
        main = [name for run in self._runs.values() for name in run._headline().index]
        return self._wide(self.quantities, dict.fromkeys([*shared, *main]))

    def __repr__(self) -> str:
        return "\n".join([self.runs.to_string(), self._headline().to_string(), *printed(self.notes)])

    def _repr_html_(self) -> str:
        notes = html.escape("\n".join(printed(self.notes)))
        tables = self.runs.to_html() + self._headline().to_html()
        return f'{tables}<pre style="white-space: pre-wrap">{notes}</pre>'
