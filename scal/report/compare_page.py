"""comparison.html."""

from __future__ import annotations

import pandas as pd

from scal.advice.comparison import Comparison
from scal.advice.words import as_heading
from scal.report import compare_plots
from scal.report.sheet import Block, notes, picture, sheet_html, table

_MOST_ROWS = 150
_LONGEST_TEXT = 60


def comparison_html(runs: Comparison) -> str:
    overview = runs.runs.assign(converged=runs.runs["converged"].map({True: "yes", False: "no"}))
    return sheet_html(
        "Comparison of runs",
        {
            "": [notes(runs.notes), table(overview)],
            "Series": [picture(compare_plots.comparison, runs), picture(compare_plots.changes, runs)],
            "Status and reference points": [
                notes(["Each estimate has its SD in brackets, and its change from the base."]),
                _by_run(runs._headline().rename(_heading)),
            ],
            "Objective": _components(runs),
            "Parameters": _parameters(runs),
            "Settings that differ": _first_rows(
                runs.settings.map(_shortened), "settings.csv", "None differs."
            ),
            "Data that differ": _data(runs),
        },
    )


def _heading(name: str) -> str:
    quantity, _, year = name.removesuffix("]").partition("[")
    return f"{as_heading(quantity)} in {year}" if year else as_heading(name)


def _by_run(frame: pd.DataFrame) -> Block:
    """The names of runs stay as they are."""
    return {"html": frame.to_html(border=0, index_names=False)}


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."


def _first_rows(frame: pd.DataFrame, file: str, otherwise: str) -> list[Block]:
    if frame.empty:
        return [notes([otherwise])]
    rest = [f"These are the first {_MOST_ROWS} of {len(frame):,} rows; {file} has all."]
    return [_by_run(frame.head(_MOST_ROWS)), notes(rest * (len(frame) > _MOST_ROWS))]


def _components(runs: Comparison) -> list[Block]:
    values = runs.components
    base = values.iloc[:, 0]
    cells = values.map("{:,.2f}".format)
    for name in values.columns[1:]:
        cells[name] += (values[name] - base).map(" ({:+,.2f})".format).where(base.notna(), "")
    caption = "Negative log-likelihoods and priors, with the change from the base in brackets."
    return [notes([caption]), _by_run(cells.where(values.notna(), "-"))]


def _parameters(runs: Comparison) -> list[Block]:
    single = runs.parameters[~runs.parameters["name"].str.contains(r"\[-?\d+\]$")]
    by_name = single.groupby("name", sort=False)
    is_shown = by_name["estimated"].any() | (by_name["estimate"].nunique() > 1)
    caption = "Those that a run estimates, or that differ, with SDs. parameters.csv also has the yearly ones."
    rows = runs._wide(single, is_shown.index[is_shown])
    return [notes([caption]), *_first_rows(rows, "parameters.csv", "There are none.")]


def _data(runs: Comparison) -> list[Block]:
    rows = runs.data.astype(object).fillna("-").set_index(["run", "table", "fleet"])
    caption = ["The numbers of rows that differ from the base's, and the years of those rows."]
    rows = rows.rename(columns=lambda name: name.replace("_", " "))
    return [notes(caption * bool(len(rows))), *_first_rows(rows, "data.csv", "None differs.")]
