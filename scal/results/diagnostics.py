"""The outcome of `scal.diagnose`."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from scal.results.verdict import Finding, Verdict

if TYPE_CHECKING:
    from scal.results.result import Fit, Posterior

OF_POSTERIOR = ("prior", "normal_approximation", "predictive", "loo")
CHECKS = (
    "residuals",
    "retrospective",
    "jitter",
    "profile",
    "leave_out",
    "self_test",
    "weighting",
    "sensitivity",
    *OF_POSTERIOR,
)


@dataclass(frozen=True)
class Check:
    findings: Sequence[Finding]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    summary: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """From `scal.diagnose`: a `verdict` with a pass, warn or fail for each check, and its `tables`."""

    run: Fit | Posterior
    _checks: Mapping[str, Check]

    @property
    def _ordered(self) -> list[Check]:
        return [self._checks[name] for name in CHECKS if name in self._checks]

    @property
    def verdict(self) -> Verdict:
        findings = [finding for check in self._ordered for finding in check.findings]
        return Verdict.of(findings, "The model passes its diagnostics", "The model FAILS some diagnostics.")

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for check in self._ordered for name, table in check.tables.items()}

    @property
    def summary(self) -> dict[str, Any]:
        """The part `diagnostics` of summary.json."""
        summaries = {name: value for check in self._ordered for name, value in check.summary.items()}
        return summaries | {"passed": self.verdict.passed, "verdict": self.verdict.as_dict()}

    @property
    def simulated(self) -> tuple[str, ...]:
        return self.run.model.simulated

    def __repr__(self) -> str:
        label = [f"Note: {self.run.model.notes[0]}"] if self.simulated else []
        return "\n".join([self.run.model.name, *label, repr(self.verdict)])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'
