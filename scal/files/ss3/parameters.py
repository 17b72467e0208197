"""From parameter lines to the model file's parameters, with each one's label and origin."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from scal.files.ss3.findings import Findings
from scal.files.ss3.lines import Line, Series
from scal.files.ss3.phases import DEVIATIONS, Phases
from scal.spec.section import KeyPath, dotted

_BLOCK_EFFECTS = ("multiply", "add", "replace", "step")
_PRIOR_MARGIN = 1e-4
Setting = dict[str, Any]


def without_none(**keys: Any) -> Setting:
    return {key: value for key, value in keys.items() if value is not None}


def unless(default: Any, value: Any) -> Any:
    """None for a default, which keeps it out of the model file."""
    return None if value == default else value


class Parameters:
    def __init__(self, phases: Phases, all_priors: bool, findings: Findings) -> None:
        self.phases, self.findings, self._all_priors = phases, findings, all_priors
        self.origins: dict[KeyPath, str] = {}
        self._aliases: list[tuple[str, str, str]] = []
        self._placed: set[Line | Series] = set()

    def aliases(self) -> pd.DataFrame:
        return pd.DataFrame(self._aliases, columns=["name", "alias", "par_key"])

    def is_fixed(self, line: Line) -> bool:
        return self.phases.of(line) is None and not line.varies

    def constant(self, line: Line, role: str) -> float:
        """A value that shapes the model, and so can be neither estimated nor varied."""
        if not self.is_fixed(line):
            self.findings.refuse(
                line.where, f"estimating or varying {role}", "Fix it, with no variation in time."
            )
        return line.value

    def prior(self, line: Line) -> Setting | None:
        """None unless it counts. SS3 passes over a lognormal or gamma whose bounds allow no log."""
        kind, mean, sd = line.prior_type, line.prior_mean, line.prior_sd
        if not kind or not (self._all_priors or self.phases.of(line)):
            return None
        if (kind in (3, 4) and line.lower <= 0) or (kind == 5 and line.lower < 0):
            self.findings.notes.append(
                f"The prior of {line.label} is not used, as in SS3: its lower bound is too low."
            )
            return None
        if kind in (3, 4):
            median = math.exp(min(mean - (kind == 4) * sd**2 / 2, 700))
            return {"distribution": "lognormal", "median": median, "sd": sd, "jacobian": False}
        if kind in (5, 6):
            return {"distribution": "gamma" if kind == 5 else "normal", "mean": mean, "sd": sd}
        if (
            kind == 2
            and line.lower < mean < line.upper
            and sd**2 >= (mean - line.lower) * (line.upper - mean)
        ):
            option = "a beta prior whose SD is too large for any beta distribution"
            self.findings.refuse(line.where, option, "Lower the SD, or make the prior type 0.")
            return None
        shape = (
            {"distribution": "symmetric_beta", "strength": sd}
            if kind == 1
            else {"distribution": "beta", "mean": mean, "sd": sd}
        )
        return shape | {"range": [line.lower, line.upper], "margin": _PRIOR_MARGIN}

    def _own(self, line: Line, name: str, path: KeyPath) -> Setting:
        self._placed.add(line)
        self._aliases.append((name, line.label, line.par_key))
        self.origins[path] = line.where
        phase = self.phases.of(line)
        is_bounded = phase or line.has_soft_bounds
        return without_none(
            value=line.value,
            estimate=None if phase else False,
            lower=line.lower if is_bounded else None,
            upper=line.upper if is_bounded else None,
            phase=unless(1, phase),
            prior=self.prior(line),
            soft_bounds=line.has_soft_bounds or None,
        )

    def of(self, line: Line, path: KeyPath, positive: bool = False) -> Setting | float:
        """`positive` is for a key that scal would work with on the log scale. SS3 takes it as it is."""
        own = self._own(line, dotted(path), path) | self._variation(line, path)
        if line.value <= 0 and positive and "lower" not in own:
            own["lower"] = min(line.lower, line.value, -1.0)
        if own.keys() == {"value", "estimate"}:
            return line.value
        return own | {"scale": "linear"} if positive else own

    def by_log(self, line: Line, path: KeyPath, relative_to: KeyPath | None = None) -> Setting:
        return without_none(
            relative_to=relative_to and dotted(relative_to), log=self.of(line, (*path, "log"))
        )

    def several(
        self, keys: Sequence[str], lines: Sequence[Line], path: KeyPath, positive: Sequence[str] = ()
    ) -> Setting:
        return {
            key: self.of(line, (*path, key), key in positive) for key, line in zip(keys, lines, strict=True)
        }

    def series(
        self, series: Series, path: KeyPath, years: range | None = None, weight: float = 1.0
    ) -> Setting:
        """All of it, or some of its years."""
        years = years or series.years
        self._placed.add(series)
        self.origins[path] = series.where
        positions = [series.years.index(year) for year in years]
        for year, at in zip(years, positions, strict=True):
            self._aliases.append(
                (f"{dotted(path)}[{year}]", series.labels[at], f"{series.par_key}({at + 1})")
            )
        values, phase = [series.values[at] for at in positions], self.phases.of(series)
        own = (
            {"lower": series.bounds[0], "upper": series.bounds[1], "phase": phase}
            if phase
            else {"estimate": False}
        )
        span = {"first_year": years[0], "last_year": years[-1]}
        return span | own | without_none(weight=unless(1, weight), value=values if any(values) else None)

    def _variation(self, line: Line, path: KeyPath) -> Setting:
        found: Setting = {}
        if line.blocks:
            blocks = enumerate(self._apart(line))
            found["block_effect"] = _BLOCK_EFFECTS[line.block_method]
            found["blocks"] = [self._block(*pair, path, number) for number, pair in blocks]
        if line.coefficient:
            link, variable = divmod(line.covariate_code, 100)
            found["covariate"] = {
                "name": f"variable {variable}",
                "effect": "multiply" if link == 1 else "add",
                "coefficient": self.of(line.coefficient, (*path, "covariate", "coefficient")),
            }
        if line.deviations:
            (sd, series), kind = line.deviations, line.link % 20
            found["deviations"] = without_none(
                form="random_walk" if kind == 3 else "independent",
                effect="multiply" if kind == 1 else None,
                afterwards="hold" if line.link > 20 else None,
                sd=self.of(sd, (*path, "deviations", "sd"), positive=True),
            ) | self.series(series, (*path, "deviations"), weight=self.phases.weight(DEVIATIONS))
        return found

    def _block(self, years: range, line: Line, path: KeyPath, number: int) -> Setting:
        """It states a bound in any case, so as to inherit nothing."""
        own = self._own(line, f"{dotted(path)}[{years[0]}]", (*path, "blocks", number))
        stated = {"estimate": True, "phase": 1, "lower": min(line.lower, line.value)}
        return (
            {"first_year": years[0], "last_year": years[-1]}
            | own
            | {k: v for k, v in stated.items() if k not in own}
        )

    def _apart(self, line: Line) -> list[tuple[range, Line]]:
        """In order and without overlap. In SS3 a later block overwrites an earlier one."""
        holder = {year: block for years, block in line.blocks for year in years}
        runs = [list(run) for _, run in itertools.groupby(sorted(holder), holder.get)]
        found = [(range(run[0], run[-1] + 1), holder[run[0]]) for run in runs]
        order, listed = [block for _, block in found], [block for _, block in line.blocks]
        is_whole = len(order) == len(set(order)) and all(len(run) == run[-1] - run[0] + 1 for run in runs)
        if not is_whole or (line.block_method == 3 and order != listed):
            self.findings.refuse(
                line.where, "blocks inside other blocks", "List blocks that follow one another."
            )
        return found

    def rest(self, lines: Sequence[Line]) -> Setting:
        """The lines that no part of the model uses, but which still add to the objective or are estimated."""
        found = {}
        for line in lines:
            if line not in self._placed and (
                line.link or self.phases.of(line) or line.has_soft_bounds or self.prior(line)
            ):
                found[line.label] = self.of(line, ("prior_only", line.label))
        return found

    def mark(self, line: Line) -> None:
        """As dealt with in another way."""
        self._placed.add(line)
