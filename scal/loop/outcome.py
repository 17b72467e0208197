"""The result of a closed-loop test."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from scal.advice.mixture import summarised
from scal.advice.notes import printed
from scal.results.formatting import rounded


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """From `scal.mse`. A case is one procedure on one operating model, with one number in all tables."""

    name: str
    performance: pd.DataFrame
    """A row for each case: what it is, and then its statistics."""
    errors: pd.DataFrame
    """The same, with the statistics' Monte Carlo standard errors."""
    paths: Sequence[xr.Dataset]
    """For each case, the true stock and catch by replicate and year."""
    refits: pd.DataFrame
    notes: tuple[str, ...]
    simulated: tuple[str, ...]
    seed: int
    _labels: tuple[str, ...]
    _procedure: str
    """The label that names the procedure."""

    @property
    def converged(self) -> bool:
        """Whether the operating models' runs did. Failed refits are a result of the test."""
        return not any(note.startswith("NOT CONVERGED") for note in self.notes)

    @property
    def series(self) -> pd.DataFrame:
        """Each case's medians and 95% limits by quantity and year."""
        tables = {
            (case, name): summarised(variable.to_numpy(), paths["weight"].to_numpy()).set_axis(
                paths.indexes["year"]
            )
            for case, paths in enumerate(self.paths)
            for name, variable in paths.drop_vars("is_short").data_vars.items()
        }
        table = pd.concat(tables, names=["case", "quantity"]).reset_index(["quantity", "year"])
        return self.performance[list(self._labels)].join(table).reset_index(drop=True)

    def _title(self, case: int) -> str:
        """From the labels that differ among the cases. Numbers follow their column's name."""
        varied = [name for name in self._labels if self.performance[name].nunique() > 1] or self._labels[-1:]
        row = self.performance.loc[case, list(varied)]
        return ", ".join(
            label if isinstance(label, str) else f"{name} {label:g}" for name, label in row.items()
        )

    def __repr__(self) -> str:
        table = self.performance.to_string(float_format=rounded, index=False)
        return "\n".join([self.name, table, *printed(self.notes)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        return f"<p>{html.escape(self.name)}</p>{self.performance.to_html(float_format=rounded)}{notes}"
