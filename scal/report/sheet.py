"""What all reports share: one file, with its pictures inside, that loads nothing from the network."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from scal.results.formatting import rounded
from scal.spec.notes import is_warning

Block = dict[str, Any]


def picture(plot: Callable[..., Any], *arguments: Any) -> Block:
    """The first line of a plot's docstring is its caption."""
    png = base64.b64encode(plot(*arguments)._repr_png_()).decode()
    return {"png": png, "caption": (plot.__doc__ or "").partition("\n")[0]}


def table(frame: pd.DataFrame) -> Block:
    """pandas escapes the text in it."""
    frame = frame.rename(columns=lambda name: name.replace("_", " ") if isinstance(name, str) else name)
    return {"html": frame.to_html(border=0, float_format=rounded, na_rep="-", index_names=False)}


def notes(lines: Sequence[str]) -> Block:
    return {"notes": list(lines)}


def rendered(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["rounded"] = rounded
    environment.tests["warning"] = is_warning
    return environment.get_template(template).render(**values)


def sheet_html(title: str, sections: Mapping[str, Sequence[Block]]) -> str:
    return rendered(
        "sheet.html", title=title, sections={name: blocks for name, blocks in sections.items() if blocks}
    )
