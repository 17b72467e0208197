"""From parameter lines to the model file's parameters, with each one's label and origin."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any, TypeVar

import pandas as pd

from scal.files.ss3.findings import Findings
from scal.files.ss3.lines import DeviationSeries, ParameterLine
from scal.files.ss3.phases import DEVIATIONS, Phases
from scal.spec.section import KeyPath, dotted

_BLOCK_EFFECTS = ("multiply", "add", "replace", "step")
_COVARIATE_EFFECTS = {1: "multiply", 2: "add", 3: "logit", 4: "logistic"}
_PRIOR_MARGIN = 1e-4
Setting = dict[str, Any]
"""A table of the model file, before validation."""
Value = TypeVar("Value")


def without_none(**keys: object) -> Setting:
    return {key: value for key, value in keys.items() if value is not None}


def copies(section: Setting, path: KeyPath, keys: Collection[str]) -> Setting:
    """The section at `path`, with each parameter among `keys`, at any depth, shared through `same_as`."""
    return {
        key: {"same_as": dotted((*path, key))}
        if key in keys and not (isinstance(item, dict) and "same_as" in item)
        else copies(item, (*path, key), keys)
        if isinstance(item, dict)
        else item
        for key, item in section.items()
    }


def unless(default: object, value: Value) -> Value | None:
    """None for a default, which keeps it out of the model file."""
    return None if value == default else value


class Parameters:
    def __init__(self, phases: Phases, all_priors: bool, findings: Findings) -> None:
        self.phases = phases
        self.findings = findings
        self._all_priors = all_priors
        self.origins: dict[KeyPath, str] = {}
        self._aliases: list[tuple[str, str, str]] = []
        self._used: set[ParameterLine | DeviationSeries] = set()

    def aliases(self) -> pd.DataFrame:
        return pd.DataFrame(self._aliases, columns=["name", "alias", "par_key"])

    def is_fixed(self, line: ParameterLine) -> bool:
        return self.phases.estimation_phase(line) is None and not line.varies

    def constant(self, line: ParameterLine, role: str) -> float:
        """A value that shapes the model, and so can be neither estimated nor varied."""
        if not (self.is_fixed(line) or self._has_only_zero_deviations(line)):
            self.findings.refuse(
                line.where, f"estimating or varying {role}", "Fix it, with no variation in time."
            )
        return line.value

    def _has_only_zero_deviations(self, line: ParameterLine) -> bool:
        if line.deviations is None or line.design or line.covariate_code or line.deviation_kind == 5:
            return False
        series = line.deviations[1]
        return not (
            any(series.values) or self.phases.estimation_phase(line) or self.phases.estimation_phase(series)
        )

    def prior(self, line: ParameterLine) -> Setting | None:
        """The line's prior, if it enters the objective.

        SS3 ignores a lognormal or gamma prior whose lower bound allows no log.
        """
        kind = line.prior_type
        mean = line.prior_mean
        sd = line.prior_sd
        if not kind or not (self._all_priors or self.phases.estimation_phase(line)):
            return None
        if (kind in (3, 4) and line.lower <= 0) or (kind == 5 and line.lower < 0):
            self.findings.notes.append(
                f"The prior of {line.label} is not used, as in SS3: its lower bound is too low."
            )
            return None
        if kind in (3, 4):
            log_median = mean - sd**2 / 2 if kind == 4 else mean
            median = math.exp(min(log_median, 700))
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

    def _base_keys(self, line: ParameterLine, name: str, path: KeyPath) -> Setting:
        """The keys of a line's value, bounds, phase and prior. Records its alias and origin."""
        self._used.add(line)
        self._aliases.append((name, line.label, line.par_key))
        self.origins[path] = line.where
        phase = self.phases.estimation_phase(line)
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

    def translate(self, line: ParameterLine, path: KeyPath, positive: bool = False) -> Setting | float:
        """The line as a setting. `positive` is for a key that is on the log scale in scal, but not in SS3."""
        setting = self._base_keys(line, dotted(path), path) | self._variation(line, path)
        if line.value <= 0 and positive and "lower" not in setting:
            setting["lower"] = min(line.lower, line.value, -1.0)
        if setting.keys() == {"value", "estimate"}:
            return line.value
        return setting | {"scale": "linear"} if positive else setting

    def translate_log(
        self, line: ParameterLine, path: KeyPath, relative_to: KeyPath | None = None
    ) -> Setting:
        return without_none(
            relative_to=relative_to and dotted(relative_to), log=self.translate(line, (*path, "log"))
        )

    def translate_each(
        self, keys: Sequence[str], lines: Sequence[ParameterLine], path: KeyPath, positive: Sequence[str] = ()
    ) -> Setting:
        return {
            key: self.translate(line, (*path, key), key in positive)
            for key, line in zip(keys, lines, strict=True)
        }

    def series(
        self, series: DeviationSeries, path: KeyPath, years: range | None = None, weight: float = 1.0
    ) -> Setting:
        """The series as a setting, for all its years or for `years`."""
        years = years or series.years
        self._used.add(series)
        self.origins[path] = series.where
        positions = [series.years.index(year) for year in years]
        for year, position in zip(years, positions, strict=True):
            self._aliases.append(
                (
                    f"{dotted(path)}[{year}]",
                    series.labels[position],
                    f"{series.par_key}({series.first_element + series.stride * position + 1})",
                )
            )
        values = [series.values[position] for position in positions]
        phase = self.phases.estimation_phase(series)
        estimation = (
            {"lower": series.bounds[0], "upper": series.bounds[1], "phase": phase}
            if phase
            else {"estimate": False}
        )
        span = {"first_year": years[0], "last_year": years[-1]}
        return (
            span | estimation | without_none(weight=unless(1, weight), value=values if any(values) else None)
        )

    def _variation(self, line: ParameterLine, path: KeyPath) -> Setting:
        setting: Setting = {}
        if line.blocks:
            blocks = enumerate(self._disjoint_blocks(line))
            setting["block_effect"] = _BLOCK_EFFECTS[line.block_method]
            setting["blocks"] = [self._block(*pair, path, number) for number, pair in blocks]
        limits = [line.lower, line.upper]
        if line.trend:
            setting["trend"] = self.translate_each(
                ("final", "midpoint", "width"), line.trend, (*path, "trend")
            )
            if line.design != -2:
                setting["trend"] |= {"scale": "logit" if line.design == -1 else "share", "range": limits}
        if line.coefficient:
            link, variable = divmod(line.covariate_code, 100)
            midpoint = line.covariate_midpoint
            setting["covariate"] = without_none(
                name=f"variable {variable}",
                effect=_COVARIATE_EFFECTS[link],
                coefficient=self.translate(line.coefficient, (*path, "covariate", "coefficient")),
                midpoint=midpoint and self.translate(midpoint, (*path, "covariate", "midpoint")),
                range=limits if link == 3 else None,
            )
        if line.deviations:
            sd, series = line.deviations
            path = (*path, "deviations")
            kind = line.deviation_kind
            counts_log_sd = line.link % 20 > 10 and kind != 6
            assert line.correlation
            correlation = None
            density: Setting = without_none(
                log_sd_count=len(series.years) if counts_log_sd else None,
                unit_variance_weight=100.0 if kind == 6 else None,
            )
            if kind >= 4:
                correlation = self.translate(line.correlation, (*path, "correlation"))
                density |= {"correlation": {"same_as": dotted((*path, "correlation"))}, "stationary": False}
            elif counts_log_sd:
                density |= {
                    "correlation": self.translate(line.correlation, (*path, "density", "correlation")),
                    "stationary": False,
                }
            setting["deviations"] = without_none(
                form="autoregressive" if kind >= 4 else "random_walk" if kind == 3 else "independent",
                effect={1: "multiply", 5: "logit"}.get(kind),
                range=limits if kind == 5 else None,
                afterwards="hold" if line.link > 20 else None,
                sd=self.translate(sd, (*path, "sd"), positive=True),
                correlation=correlation,
                density=density or None,
            ) | self.series(series, path, weight=self.phases.weight(DEVIATIONS))
        return setting

    def _block(self, years: range, line: ParameterLine, path: KeyPath, number: int) -> Setting:
        """A block as a setting. It always states a bound, so that it inherits nothing from its parameter."""
        setting = self._base_keys(line, f"{dotted(path)}[{years[0]}]", (*path, "blocks", number))
        defaults = {"estimate": True, "phase": 1, "lower": min(line.lower, line.value)}
        return (
            {"first_year": years[0], "last_year": years[-1]}
            | setting
            | {key: value for key, value in defaults.items() if key not in setting}
        )

    def _disjoint_blocks(self, line: ParameterLine) -> list[tuple[range, ParameterLine]]:
        """The blocks in order and without overlap. In SS3 a later block overwrites an earlier one."""
        block_by_year = {year: block for years, block in line.blocks for year in years}
        runs = [list(run) for _, run in itertools.groupby(sorted(block_by_year), block_by_year.get)]
        blocks = [(range(run[0], run[-1] + 1), block_by_year[run[0]]) for run in runs]
        order = [block for _, block in blocks]
        listed = [block for _, block in line.blocks]
        is_contiguous = len(order) == len(set(order)) and all(
            len(run) == run[-1] - run[0] + 1 for run in runs
        )
        if not is_contiguous or (line.block_method == 3 and order != listed):
            self.findings.refuse(
                line.where, "blocks inside other blocks", "List blocks that follow one another."
            )
        return blocks

    def prior_only(self, lines: Sequence[ParameterLine]) -> Setting:
        """The lines that no part of the model uses, but which still add to the objective or are estimated."""
        settings = {}
        for line in lines:
            if line not in self._used and (
                line.link or self.phases.estimation_phase(line) or line.has_soft_bounds or self.prior(line)
            ):
                settings[line.label] = self.translate(line, ("prior_only", line.label))
        return settings

    def alias(self, name: str, label: str, par_key: str) -> None:
        self._aliases.append((name, label, par_key))

    def mark_used(self, line: ParameterLine) -> None:
        """Record that the line is translated elsewhere, so that `prior_only` leaves it out."""
        self._used.add(line)
