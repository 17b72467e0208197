"""Parameter values from a table, such as a run's parameters.csv."""

from __future__ import annotations

from pathlib import Path

from scal.files.table_file import read_table
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem
from scal.spec.tables import PARAMETERS, parse_table


def with_values_from(model: Model, path: Path) -> Model:
    """The file needs the columns `name` and `estimate`. Parameters that it omits keep their values."""
    problems: list[Problem] = []
    table = parse_table(read_table(path), PARAMETERS, problems, notes=[])
    if problems or table is None:
        raise InputError(problems)
    try:
        return model.with_values(table.frame.set_index("name")["estimate"])
    except InputError as error:
        raise InputError(Problem(f"{path}, {p.where}", p.what, p.remedy) for p in error.problems) from None
