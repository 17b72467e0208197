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
from scal.spec.settings import MOST_FLEETS, MOST_YEARS
from scal.spec.table import Table

_TIMING = {"0": {"timing": 0.0}, "2": {"timing": 1.0}}
_KINDS = ("CC", "CE", "B0", "B1", "B2", "I0", "I1", "I2")
_NOTES = (
    "ASPIC's files do not state units. Results are in the file's, labelled as t: change "
    "units.biomass to suit.",
    "ASPIC's settings of its search and printing are not used, nor the start of an estimated q or the bounds "
    "of a fixed parameter.",
)
# Under a far higher limit on F, a start that cannot supply the catches collapses, and the search is lost.
_AMPLE_F = 8.0
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?"


class _Lines:
    """One item a line. ASPIC reads past whatever follows the values that it needs."""

    def __init__(self, path: Path) -> None:
        numbered = enumerate(read_text(path).split("\n"), start=1)
        self._left = [(number, line.strip()) for number, line in numbered if line.strip()][::-1]
        self._path, self.number = path, 0

    @property
    def where(self) -> str:
        return f"{self._path}, line {self.number}"

    def fault(self, what: str, remedy: str = "Check this line and the one before it.") -> InputError:
        return InputError(Problem(self.where, what, remedy))

    def text(self, wanted: str) -> str:
        if not self._left:
            raise self.fault(f"the file ends before {wanted}", "Restore the rest of it.")
        self.number, line = self._left.pop()
        return line

    def words(self, wanted: str) -> list[str]:
        return re.findall(r"[^\s,'\"]+", self.text(wanted).partition("#")[0].upper())

    def choice(self, word: str, allowed: Collection[str], wanted: str, remedy: str = "") -> str:
        if word not in allowed:
            raise self.fault(f"{wanted} is '{word}'", f"scal reads {', '.join(allowed)}. {remedy}".strip())
        return word

    def numbers(self, wanted: str, count: int, most: int | None = None) -> list[float]:
        found = []
        for word in self.words(wanted):
            if not re.fullmatch(_NUMBER, word):
                break
            found.append(float(word.replace("D", "E")))
        if not (count <= len(found) <= (most or count) and all(map(math.isfinite, found))):
            raise self.fault(f"{wanted} needs {count} numbers, and this line has {len(found)}")
        return found

    def count(self, wanted: str, most: int, repeats: int = 1) -> int:
        number, *others = self.numbers(wanted, 1, repeats)
        if any(other != number for other in others):
            raise self.fault(
                f"{wanted} differs between series", "Give each the same years, with -1 for gaps."
            )
        if not (number.is_integer() and 1 <= number <= most):
            raise self.fault(f"{wanted} is {number:g}", f"It is a whole number from 1 to {most}.")
        return int(number)

    def require_end(self) -> None:
        row = re.compile(rf"\d{{4}}\s|\d+([\s,]+{_NUMBER}){{1,2}}\s*(#|$)", re.IGNORECASE)
        if any(row.match(line) for _, line in self._left):
            self.text("")
            raise self.fault(
                "there are more data than the counts of series and years allow", "Correct the counts."
            )


def read_aspic(path: Path) -> Draft:
    lines = _Lines(path)
    first = [*lines.words("the run type"), ""][0]
    lines.choice(first, ("FIT", "BOT", "IRF"), "the run type", "Only ASPIC 5's layout is known.")
    name = lines.text("the title").partition("##")[0].strip().strip("'\"")
    form, conditioning, loss = [*lines.words("the model"), "", "", ""][:3]
    remedy = 'For another shape, read it as LOGISTIC and set production.form = "pella_tomlinson".'
    lines.choice(form, ("LOGISTIC", "FOX"), "the model's shape", remedy)
    lines.choice(conditioning, ("YLD",), "the conditioning")
    lines.choice(loss, ("SSE", "LAV"), "the objective")
    model_at = lines.where
    lines.numbers("the verbosity", 1, 2)
    trials = lines.numbers("the bootstrap", 1, 2)[0]
    for wanted in ("search", "simplex's tolerance", "restarts", "tolerance of F"):
        lines.numbers(f"the {wanted}", 1, 2)
    (max_f,), (penalty,) = lines.numbers("the greatest F", 1), lines.numbers("the weight of the penalty", 1)
    count = lines.count("the number of series", MOST_FLEETS)
    weights = lines.numbers("the series' weights", count)
    origins, starts = dict[Any, str](), {}
    for key, wanted in (("initial_depletion", "B1/K"), ("msy", "MSY"), ("capacity", "K")):
        starts[key], origins["production", key] = lines.numbers(f"the start of {wanted}", 1)[0], lines.where
    catchabilities, flags = lines.numbers("the starts of q", count), lines.numbers("the flags", 3 + count)
    if not set(flags) <= {0, 1}:
        raise lines.fault("a flag is not 0 or 1")
    production: dict[str, Any] = {
        key: {"value": value, "estimate": bool(flag)}
        for (key, value), flag in zip(starts.items(), flags, strict=False)
    }
    for key in ("msy", "capacity"):
        bounds = dict(zip(("lower", "upper"), lines.numbers(f"the bounds of {key}", 2), strict=True))
        production[key] |= bounds if production[key]["estimate"] else {}
    lines.numbers("the seed", 1)
    # ASPIC takes catches exactly up to its maximum F, and scal up to half of its limit.
    limit = max(max_f, min(2 * max_f, _AMPLE_F))
    notes = [
        *_NOTES,
        f"ASPIC's maximum F of {max_f:g} becomes fishing.max_f = {limit:g}, under which catches are exact up "
        f"to an F of {limit / 2:g}.",
    ]
    if first == "BOT":
        notes.append(
            "The run type is BOT, but a fit makes no bootstrap. For one, with scal's own seed and limits, "
            f"run scal bootstrap RUN --replicates {trials:g}."
        )
    years = lines.count("the number of years", MOST_YEARS, count)

    fleets, tables = dict[str, Any](), {"catch": list[Any](), "indices": list[Any]()}
    for weight, catchability, flag in zip(weights, catchabilities, flags[3:], strict=True):
        fleet = lines.text("a series' title").partition("##")[0].strip().strip("'\"")
        fleet = fleet if fleet and fleet not in fleets else f"{fleet} {len(fleets) + 1}".strip()
        kind = lines.choice([*lines.words("a series' type"), ""][0], _KINDS, "the series' type")
        fleets[fleet], origins["fleets", fleet] = (
            {"kind": "fishery" if kind[0] == "C" else "survey"},
            lines.where,
        )
        given = {"catchability": 1.0} if kind[0] == "B" else {} if flag else {"catchability": catchability}
        if kind[0] == "B" and (flag or catchability != 1):
            notes.append(f"'{fleet}' is of type {kind}, an absolute biomass, so its q is held at 1.")
        without_catch = []
        for _ in range(years):
            year, value, *catch = lines.numbers(f"a year of '{fleet}'", 2 + (kind[0] == "C"))
            tables["catch"] += [(lines.number, year, fleet, own) for own in catch]
            if value > 0 and (kind != "CE" or catch[0] > 0):  # ASPIC marks what is missing as negative
                tables["indices"].append(
                    (lines.number, year, fleet, catch[0] / value if kind == "CE" else value)
                )
                fleets[fleet]["index"] = {"weight": weight, **_TIMING.get(kind[1], {}), **given}
            elif value == 0 and not (catch and catch[0] == 0):
                raise lines.fault(
                    "an index or effort of 0 has no log", "Write a negative number if it is missing."
                )
            elif value > 0:
                without_catch.append(f"{year:g}")
        if without_catch:
            notes.append(f"'{fleet}' has effort but no catch in {listing(without_catch)}, and so no index.")
    lines.require_end()
    production |= {"form": form.lower(), "initial_penalty": penalty}
    production["loss"] = "least_squares" if loss == "SSE" else "least_absolute"
    if first == "IRF":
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
    found = {}
    for table, column in (("catch", "catch"), ("indices", "value")):
        frame = pd.DataFrame(tables[table], columns=["line", "year", "fleet", column])
        found[table] = Table(frame.drop(columns="line"), str(path), frame["line"])
    return Draft(settings, found, source=str(path), notes=tuple(notes), origins={(): str(path), **origins})
