"""A report's figures and tables as files, for a document."""

from __future__ import annotations

import functools
import io
from pathlib import Path

import pandas as pd

from scal.files.output_folder import OutputFolder
from scal.files.table_file import table_text
from scal.report.canvas import Plot
from scal.report.contents import every_block, sections_of
from scal.report.sheet import Block, csv_text, figure_block
from scal.report.summary import warnings
from scal.results.analysis import Analysis
from scal.results.result import Fit, Posterior
from scal.spec.problems import InputError, Problem

FORMATS = ("png", "pdf", "svg")
_MARKER = "figures.json"
_DPI = 200  # which is 300 at the width of a page's text


def _image(kind: str, figure: Plot) -> Block:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=_DPI)
    return {"image": content.getvalue()}


def _folder(folder: Path, names: list[str]) -> OutputFolder:
    """The names depend on the run, so those of an earlier one are found by their numbers."""
    numbered = tuple(path.name for path in folder.glob("[0-9][0-9][0-9]-*"))
    earlier, _ = OutputFolder(_MARKER, numbered)._written(folder)
    return OutputFolder(_MARKER, (*names, *earlier))


def write_figures(result: Fit | Posterior | Analysis, folder: Path, kind: str) -> int:
    """Numbered in the report's order, with their captions in captions.csv. Returns the number of figures."""
    if kind not in FORMATS:
        raise InputError(Problem("--format", f"'{kind}' is not allowed", f"Use one of {', '.join(FORMATS)}."))
    if isinstance(result, Analysis):
        what = "a companion method's figures are not written as files"
        raise InputError(Problem("--figures", what, "Save those of scal.plots in Python, with savefig."))
    _folder(folder, ["captions.csv"]).require_room(folder)
    files: dict[str, str | bytes] = {}
    listed: list[dict[str, str]] = []
    draw = functools.partial(figure_block, functools.partial(_image, kind))
    for section, blocks in sections_of(result, draw).items():
        caption = ""
        for block in (block for block in every_block(blocks) if "data" in block):
            stem = f"{len(listed) + 1:03}-{block['name']}"
            row = {"section": section, "figure": "", "data": f"{stem}.csv", "caption": ""}
            files[row["data"]] = csv_text(block["data"])
            if "image" in block:
                caption = block.get("caption", caption)
                row |= {"figure": f"{stem}.{kind}", "caption": f"{caption} {block['part']}".strip()}
                files[row["figure"]] = block["image"]
            listed.append(row)
    files["captions.csv"] = table_text(pd.DataFrame(listed))
    summary = {
        "name": result.model.name,
        "simulated_data": list(result.model.simulated),
        "warnings": warnings(result),
    }
    _folder(folder, list(files)).write(folder, summary, files)
    return sum(bool(row["figure"]) for row in listed)
