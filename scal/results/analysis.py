"""The result of a companion method, as users hold it."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scal.results.formatting import rounded, without_nan
from scal.results.result import INTERVAL
from scal.results.verdict import Finding, Verdict
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem

LIMITS = ((1 - INTERVAL) / 2, (1 + INTERVAL) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """From `scal.fit` of index-based advice, gear selection or catch rates."""

    model: Model
    verdict: Verdict
    quantities: pd.DataFrame
    """By name: `estimate`, and where there are any, `sd` and the 95% limits `lower` and `upper`."""
    tables: Mapping[str, pd.DataFrame]

    @classmethod
    def of(
        cls,
        model: Model,
        findings: Sequence[Finding],
        quantities: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
    ) -> Analysis:
        """A quantity is an estimate, or (estimate, SD). Any column of it in "draws" gives SD and limits."""
        rows = {
            name: value if isinstance(value, tuple) else (value, np.nan) for name, value in quantities.items()
        }
        table = pd.DataFrame(rows, ["estimate", "sd"], dtype=float).T.rename_axis("name")
        table = table.assign(
            lower=table["estimate"] - 1.96 * table["sd"], upper=table["estimate"] + 1.96 * table["sd"]
        )
        for name, draws in tables.get("draws", pd.DataFrame()).filter(list(rows)).items():
            # A draw in which the quantity is undefined counts as below the lower limit.
            limits = np.quantile(draws.fillna(-np.inf), LIMITS, method="inverted_cdf")
            table.loc[name, ["sd", "lower", "upper"]] = [
                draws.std(),
                *np.where(np.isfinite(limits), limits, np.nan),
            ]
        verdict = Verdict.of(list(findings), "Done", "NOT converged: do not use these results.")
        tables = {name: frame.reset_index(drop=True) for name, frame in tables.items()}
        return cls(model, verdict, table, tables)

    @property
    def converged(self) -> bool:
        return self.verdict.passed

    @property
    def simulated(self) -> tuple[str, ...]:
        return self.model.simulated

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return without_nan(
            {
                "name": self.model.name,
                "method": self.model._spec.method,
                "simulated_data": list(self.simulated),
                "notes": list(self.model.notes),
                "converged": self.converged,
                "verdict": self.verdict.as_dict(),
                "quantities": self.quantities[["estimate", "sd"]].to_dict("index"),
            }
        )

    def as_selectivity(self) -> dict[str, Any]:
        """A fitted gear's curve as the value of a fleet's `selectivity`, or of its `retention.points`."""
        if "curve" not in self.tables:
            raise InputError(Problem(self.model.name, "this is not a gear selection", "Fit one."))
        curve = self.tables["curve"]
        return {"form": "points", "at": curve["length"].tolist(), "values": curve["retention"].tolist()}

    def _lines(self) -> list[str]:
        return [self.model.name, *(f"Note: {note}" for note in self.model.notes), repr(self.verdict)]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self.quantities.map(rounded).rename_axis(None).to_string()])

    def _repr_html_(self) -> str:
        text = html.escape("\n".join(self._lines()))
        return f'<pre style="white-space: pre-wrap">{text}</pre>{self.quantities.map(rounded).to_html()}'
