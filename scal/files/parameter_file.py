"""Parameter values from a table, such as a run's parameters.csv, or from SS3's parameter file."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from scal.files.ss3.par_file import is_par, read_par
from scal.files.table_file import read_table
from scal.spec.layouts import PARAMETERS
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, listing
from scal.spec.table import Reading
from scal.spec.tables import parse_table

_ROUNDING = 1e-5  # the relative error of a value that was written to a file


def with_values_from(model: Model, path: Path, stated: Collection[str] = ()) -> Model:
    """A table needs the columns `name` and `estimate`.

    Parameters that it omits keep their values, and so do those `stated` by a setting.
    """
    model, values = _from_par(model, path) if is_par(path) else (model, _from_table(path))
    model = model._with_f_parameters(values)
    names = {alias: name for name, alias in model._spec.aliases["alias"].items()}
    try:
        changed = model.with_values(
            {name: value for name, value in values.items() if names.get(name, name) not in stated}
        )
    except InputError as error:
        raise InputError(
            Problem(f"{path}, {problem.where}", problem.what, problem.remedy) for problem in error.problems
        ) from None
    listed = {names.get(name, name) for name in values}
    before = model.parameters
    after = changed.parameters["value"]
    is_moved = ~before["estimated"] & ~np.isclose(before["value"], after, rtol=_ROUNDING, atol=0)
    moved = [f"{name} from {before['value'][name]:g} to {after[name]:g}" for name in before.index[is_moved]]
    given = {*listed, *stated}
    omitted = [name for name in before.index[before["estimated"]] if name not in given]
    notes = [f"Parameter values are the estimates in {path.name}."]
    if moved:
        notes.append(f"It changes fixed ones: {listing(moved)}.")
    if omitted:
        notes.append(f"It has none for {listing(omitted, 3)}.")
    changed = changed._with_note(" ".join(notes))
    return with_precedence_note(changed, [name for name in before.index if name in listed and name in stated])


def with_precedence_note(model: Model, stated: Sequence[str]) -> Model:
    """`stated` are the parameters that have a value both in a parameter file and in a setting."""
    if not stated:
        return model
    return model._with_note(f"The settings override the parameter file for {listing(stated)}.")


def _from_table(path: Path) -> dict[str, float]:
    problems: list[Problem] = []
    table = parse_table(read_table(path, Reading(missing=[])), PARAMETERS, problems, notes=[])
    if problems or table is None:
        raise InputError(problems)
    return dict(zip(table.frame["name"], table.frame["estimate"], strict=True))


def _from_par(model: Model, path: Path) -> tuple[Model, dict[str, float]]:
    """For a model imported from SS3, whose table of aliases has each parameter's place in the file."""
    names = {
        key: name
        for name, key in model._spec.aliases["par_key"].items()
        if key and name in model._spec.labels
    }
    if not names:
        what = "this is SS3's parameter file, but the model did not come from SS3"
        raise InputError(Problem(str(path), what, "Give a table with the columns name and estimate."))
    values: dict[str, float] = {}
    unused: list[str] = []
    for key, block in read_par(path).items():
        keys = [key] if key in names else [f"{key}({number + 1})" for number in range(len(block.values))]
        if not names.keys() & keys:
            if keys:
                unused.append(key)
        elif len(keys) != len(block.values) or not names.keys() >= set(keys):
            raise InputError(
                Problem(block.where, f"{key} has more values than the model", "Use the model's own file.")
            )
        else:
            values |= {
                names.pop(value_key): value for value_key, value in zip(keys, block.values, strict=True)
            }
    if names:
        raise InputError(Problem(str(path), f"it has no {listing(list(names))}", "Use the model's own file."))
    note = f"{path.name}: the model has no parameter for {listing(unused)}, so these are not used."
    return model._with_note(note) if unused else model, values
