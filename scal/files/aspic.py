"""An input file of ASPIC 5, translated into a production model."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from scal.files.model_file import Draft
from scal.files.text import read_text
from scal.spec.problems import InputError, Problem, listing
from scal.spec.section import KeyPath
from scal.spec.settings import MAX_FLEETS, MAX_YEARS
from scal.spec.table import Table

_TIMING_BY_DIGIT = {"0": {"timing": 0.0}, "2": {"timing": 1.0}}
_SERIES_TYPES = ("CC", "CE", "B0", "B1", "B2", "I0", "I1", "I2")
_NOTES = (
    "ASPIC's files do not state units. Results are in the file's, labelled as t: change "
    "units.biomass to suit.",
    "ASPIC's settings of its search and printing are not used, nor the start of an estimated q or the bounds "
    "of a fixed parameter.",
)
# With a far higher limit on F, starting values that cannot supply the catches collapse the stock, and the
# optimiser does not recover.
_MAX_F_CAP = 8.0
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?"
_Row = tuple[int, float, str, float]
"""A line number, year, fleet and value."""


class _Lines:
    """The file's lines, one item on each. ASPIC ignores whatever follows the values that it needs."""

    def __init__(self, path: Path) -> None:
        numbered = enumerate(read_text(path).split("\n"), start=1)
        self._remaining = [(number, line.strip()) for number, line in numbered if line.strip()][::-1]
        self._path = path
        self.number = 0

    @property
    def where(self) -> str:
        return f"{self._path}, line {self.number}"

    def fault(self, what: str, remedy: str = "Check this line and the one before it.") -> InputError:
        return InputError(Problem(self.where, what, remedy))

    def text(self, name: str) -> str:
        if not self._remaining:
            raise self.fault(f"the file ends before {name}", "Restore the rest of it.")
        self.number, line = self._remaining.pop()
        return line

    def title(self, name: str) -> str:
        return self.text(name).partition("##")[0].strip().strip("'\"")

    def words(self, name: str) -> list[str]:
        return re.findall(r"[^\s,'\"]+", self.text(name).partition("#")[0].upper())

    def choice(self, word: str, allowed: Collection[str], name: str, remedy: str = "") -> str:
        if word not in allowed:
            raise self.fault(f"{name} is '{word}'", f"scal reads {', '.join(allowed)}. {remedy}".strip())
        return word

    def numbers(self, name: str, count: int, maximum: int | None = None) -> list[float]:
        values = []
        for word in self.words(name):
            if not re.fullmatch(_NUMBER, word):
                break
            values.append(float(word.replace("D", "E")))
        if not (count <= len(values) <= (maximum or count) and all(map(math.isfinite, values))):
            raise self.fault(f"{name} needs {count} numbers, and this line has {len(values)}")
        return values

    def count(self, name: str, maximum: int, repeats: int = 1) -> int:
        number, *others = self.numbers(name, 1, repeats)
        if any(other != number for other in others):
            raise self.fault(f"{name} differs between series", "Give each the same years, with -1 for gaps.")
        if not (number.is_integer() and 1 <= number <= maximum):
            raise self.fault(f"{name} is {number:g}", f"It is a whole number from 1 to {maximum}.")
        return int(number)

    def require_end(self) -> None:
        row = re.compile(rf"\d{{4}}\s|\d+([\s,]+{_NUMBER}){{1,2}}\s*(#|$)", re.IGNORECASE)
        if any(row.match(line) for _, line in self._remaining):
            self.text("")
            raise self.fault(
                "there are more data than the counts of series and years allow", "Correct the counts."
            )


def read_aspic(path: Path) -> Draft:
    lines = _Lines(path)
    run_type = [*lines.words("the run type"), ""][0]
    lines.choice(run_type, ("FIT", "BOT", "IRF"), "the run type", "Only ASPIC 5's layout is known.")
    name = lines.title("the title")
    form, conditioning, loss = [*lines.words("the model"), "", "", ""][:3]
    remedy = 'For another shape, read it as LOGISTIC and set production.form = "pella_tomlinson".'
    lines.choice(form, ("LOGISTIC", "FOX"), "the model's shape", remedy)
    lines.choice(conditioning, ("YLD",), "the conditioning")
    lines.choice(loss, ("SSE", "LAV"), "the objective")
    model_at = lines.where
    lines.numbers("the verbosity", 1, 2)
    trials = lines.numbers("the bootstrap", 1, 2)[0]
    for label in ("search", "simplex's tolerance", "restarts", "tolerance of F"):
        lines.numbers(f"the {label}", 1, 2)
    max_f = lines.numbers("the greatest F", 1)[0]
    penalty = lines.numbers("the weight of the penalty", 1)[0]
    series_count = lines.count("the number of series", MAX_FLEETS)
    weights = lines.numbers("the series' weights", series_count)
    origins = dict[KeyPath, str]()
    starts = {}
    for key, label in (("initial_depletion", "B1/K"), ("msy", "MSY"), ("capacity", "K")):
        starts[key] = lines.numbers(f"the start of {label}", 1)[0]
        origins["production", key] = lines.where
    catchabilities = lines.numbers("the starts of q", series_count)
    flags = lines.numbers("the flags", 3 + series_count)
    if not set(flags) <= {0, 1}:
        raise lines.fault("a flag is not 0 or 1")
    production: dict[str, Any] = {
        key: {"value": value, "estimate": bool(flag)}
        for (key, value), flag in zip(starts.items(), flags, strict=False)
    }
    for key in ("msy", "capacity"):
        bounds = dict(zip(("lower", "upper"), lines.numbers(f"the bounds of {key}", 2), strict=True))
        if production[key]["estimate"]:
            production[key] |= bounds
    lines.numbers("the seed", 1)
    # ASPIC takes catches exactly up to its maximum F, and scal up to half of its limit.
    limit = max(max_f, min(2 * max_f, _MAX_F_CAP))
    notes = [
        *_NOTES,
        f"ASPIC's maximum F of {max_f:g} becomes fishing.max_f = {limit:g}, under which catches are exact up "
        f"to an F of {limit / 2:g}.",
    ]
    if run_type == "BOT":
        notes.append(
            "The run type is BOT, but a fit makes no bootstrap. For one, with scal's own seed and limits, "
            f"run scal bootstrap RUN --replicates {trials:g}."
        )
    year_count = lines.count("the number of years", MAX_YEARS, series_count)

    fleets = dict[str, Any]()
    rows = {"catch": list[_Row](), "indices": list[_Row]()}
    for weight, catchability, flag in zip(weights, catchabilities, flags[3:], strict=True):
        fleet = lines.title("a series' title")
        if not fleet or fleet in fleets:
            fleet = f"{fleet} {len(fleets) + 1}".strip()
        kind = lines.choice([*lines.words("a series' type"), ""][0], _SERIES_TYPES, "the series' type")
        fleets[fleet] = {"kind": "fishery" if kind[0] == "C" else "survey"}
        origins["fleets", fleet] = lines.where
        index = {"weight": weight, **_TIMING_BY_DIGIT.get(kind[1], {})}
        if kind[0] == "B":
            index["catchability"] = 1.0
            if flag or catchability != 1:
                notes.append(f"'{fleet}' is of type {kind}, an absolute biomass, so its q is held at 1.")
        elif not flag:
            index["catchability"] = catchability
        catch_rows, index_rows = _read_series(lines, fleet, kind, year_count, notes)
        rows["catch"] += catch_rows
        rows["indices"] += index_rows
        if index_rows:
            fleets[fleet]["index"] = index
    lines.require_end()
    production |= {"form": form.lower(), "initial_penalty": penalty}
    production["loss"] = "least_squares" if loss == "SSE" else "least_absolute"
    if run_type == "IRF":
        weighted = sum(fleet.get("index", {}).get("weight", 0) > 0 for fleet in fleets.values())
        if weighted < 2:
            notes.append("The run type is IRF, but one series has no others to be reweighted against.")
        elif loss == "LAV":
            what = "the run type IRF reweights by mean squares, which LAV does not have"
            raise InputError(Problem(model_at, what, "Change the run type to FIT, or the objective to SSE."))
        else:
            production["reweight"] = True
    settings = {"name": name, "method": "production", "units": {"biomass": "t"}, "production": production}
    settings |= {"fishing": {"max_f": limit}, "fleets": fleets}
    tables = {}
    for table, column in (("catch", "catch"), ("indices", "value")):
        frame = pd.DataFrame(rows[table], columns=["line", "year", "fleet", column])
        tables[table] = Table(frame.drop(columns="line"), str(path), frame["line"])
    return Draft(settings, tables, source=str(path), notes=tuple(notes), origins={(): str(path), **origins})


def _read_series(
    lines: _Lines, fleet: str, kind: str, year_count: int, notes: list[str]
) -> tuple[list[_Row], list[_Row]]:
    """The catches and the index of one series. Type CE gives effort, and its index is catch over effort."""
    catch_rows: list[_Row] = []
    index_rows: list[_Row] = []
    without_catch = []
    for _ in range(year_count):
        year, value, *catch = lines.numbers(f"a year of '{fleet}'", 3 if kind[0] == "C" else 2)
        catch_rows += [(lines.number, year, fleet, amount) for amount in catch]
        if value > 0 and (kind != "CE" or catch[0] > 0):  # ASPIC marks what is missing as negative
            index_rows.append((lines.number, year, fleet, catch[0] / value if kind == "CE" else value))
        elif value == 0 and not (catch and catch[0] == 0):
            raise lines.fault(
                "an index or effort of 0 has no log", "Write a negative number if it is missing."
            )
        elif value > 0:
            without_catch.append(f"{year:g}")
    if without_catch:
        notes.append(f"'{fleet}' has effort but no catch in {listing(without_catch)}, and so no index.")
    return catch_rows, index_rows
