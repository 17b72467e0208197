"""What all reports share: one file, with its pictures and their data inside, that loads nothing else."""

from __future__ import annotations

import base64
import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from scal.files.table_file import table_text
from scal.report.canvas import SIMULATED, Plot
from scal.report.grid import pages
from scal.results.formatting import rounded
from scal.results.result import Result
from scal.spec.notes import is_warning

Block = dict[str, Any]
_MOST_ROWS = 20_000  # of a figure's data in a page, which is about a megabyte
_LETTERS_ACROSS = 130  # of a table that fits a printed page
_DIGITS = 7  # of the numbers of a CSV file
_HEADINGS = {
    "p_runs": "P, runs test",
    "p_spread": "P, spread",
    "p_shape": "P, shape",
    "p_bias": "P, bias by bin",
    "sd": "SD",
}


def slug(text: str) -> str:
    """For a file or a link."""
    return re.sub(r"[\W_]+", "-", text.casefold()).strip("-")


def csv_text(frame: pd.DataFrame) -> str:
    floats = frame.select_dtypes(float)
    values = floats.to_numpy()
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.maximum(_DIGITS - 1 - np.floor(np.log10(np.abs(values))), 0)
        values = np.where(np.isfinite(scale), np.round(values * scale) / scale, values)
    frame = frame.copy()
    frame[floats.columns] = values
    return table_text(frame)


def _encoded(content: bytes) -> str:
    return base64.b64encode(content).decode()


def figure_block(content: Callable[[Plot], Block], plot: Callable[..., Any], *arguments: Any) -> Block:
    """A figure's `content` and data. One that is taller than a page has its later pages as `continued`.

    The first line of a plot's docstring is its caption.
    """
    figure: Plot = plot(*arguments)
    name = slug(" ".join([plot.__name__, *(own for own in arguments if isinstance(own, str))]))
    parts = [content(figure) | {"data": figure.data} for _ in pages(figure)]
    for number, part in enumerate(parts, 1):
        part["name"] = f"{name}-{number}" if parts[1:] else name
        part["part"] = f"Part {number} of {len(parts)}." if parts[1:] else ""
    return parts[0] | {"caption": (plot.__doc__ or "").partition("\n")[0], "continued": parts[1:]}


def picture(plot: Callable[..., Any], *arguments: Any) -> Block:
    return figure_block(lambda figure: {"png": _encoded(figure._repr_png_())}, plot, *arguments)


def _across_pages(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Its columns in as few even parts as fit a page. Headings wrap between words."""

    def letters(name: object, cells: Any) -> int:
        texts = (rounded(cell) if isinstance(cell, float) else str(cell) for cell in cells)
        heading = round(1.35 * max(map(len, str(name).split()), default=0))  # in bold, and often in capitals
        return 2 + max([heading, *map(len, texts)])

    widths = np.array([letters(name, column) for name, column in frame.items()])
    room = max(_LETTERS_ACROSS - min(letters("", frame.index), 45), 1)
    count = int(np.clip(np.ceil(widths.sum() / room), 1, max(len(widths), 1)))
    part = ((np.cumsum(widths) - widths / 2) * count // max(widths.sum(), 1)).astype(int)
    return (
        (frame.loc[:, part == number] for number in np.unique(part) if len(part))
        if count > 1
        else iter([frame])
    )


def table(
    frame: pd.DataFrame | None, numbers: pd.DataFrame | None = None, name: str = "", of: Result | None = None
) -> Block:
    """pandas escapes the text in it. `numbers`, of the result `of`, can be saved as `name`.csv."""
    block: Block = {}
    if frame is not None:
        frame = frame.rename(
            columns=lambda own: _HEADINGS.get(own, own.replace("_", " ")) if isinstance(own, str) else own
        )
        block["html"] = "\n".join(
            part.to_html(border=0, float_format=rounded, na_rep="-", index_names=False)
            for part in _across_pages(frame)
        )
    if numbers is not None:
        numbers = numbers.assign(warning=SIMULATED) if of and of.model.simulated else numbers
        block |= {"data": numbers, "name": name}
    return block


def notes(lines: Sequence[str]) -> Block:
    return {"notes": list(lines)}


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "rounded": rounded,
        "slug": slug,
        "csv": lambda data: _encoded(csv_text(data).encode()),
    }
    environment.tests["warning"] = is_warning
    environment.globals["most_rows"] = _MOST_ROWS
    return environment


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def sheet_html(title: str, sections: Mapping[str, Sequence[Block]]) -> str:
    return rendered(
        "sheet.html", title=title, sections={name: blocks for name, blocks in sections.items() if blocks}
    )
