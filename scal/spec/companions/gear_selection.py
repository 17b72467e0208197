"""The model file of a gear selection experiment."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from scal.spec.companions.base import Companion
from scal.spec.idle.notes import Idle, unless_default
from scal.spec.layouts import LENGTH, NOT_NEGATIVE, Layout, number
from scal.spec.problems import Problem
from scal.spec.section import Invalid, Locator
from scal.spec.table import Table

COMPARTMENTS = {
    "covered_codend": ("cover", "codend"),
    "paired_gear": ("control", "test"),
    "double_grid": ("cover_1", "cover_2", "codend"),
}
"""The compartments of each design. The last holds the fish that the gear retains."""
_FRACTION = number(
    "a sampling fraction above 0, and at most 1", lambda v: 0 < v <= 1, required=False, blank=1.0
)


class GearSelection(Companion):
    method: Literal["gear_selection"]
    design: Literal["covered_codend", "paired_gear", "double_grid"]
    curves: list[Literal["logistic", "richards", "contact_logistic"]] | None = Field(
        default=None, min_length=1
    )
    replicates: int = Field(default=1000, ge=0, le=100_000)

    @model_validator(mode="after")
    def _curves_suit_the_design(self) -> Self:
        if self.curves and self.design == "double_grid":
            raise Invalid("each of two grids has a contact-logistic curve", "Remove 'curves'.")
        return self

    @property
    def layouts(self) -> Mapping[str, Layout]:
        names = COMPARTMENTS[self.design]
        values = dict.fromkeys(names, NOT_NEGATIVE) | {f"{name}_fraction": _FRACTION for name in names}
        return {"counts": Layout({"length": LENGTH}, values, labels=("haul",))}

    def problems(self, tables: Mapping[str, Table], locate: Locator) -> Iterator[Problem]:
        table = tables["counts"]
        names = list(COMPARTMENTS[self.design])
        counts = table.frame[names]
        if not 4 <= table.frame["length"][counts.any(axis=1)].nunique() <= 1000:
            yield Problem(table.source, "it needs fish in 4 to 1,000 length classes", "Check the counts.")
        for name in counts.columns[~counts.any()]:
            yield Problem(table.source, f"'{name}' holds no fish", "Check the design and the columns.")
        if (is_fractional := (counts % 1 != 0).any(axis=1)).any():
            remedy = "Give the fish that were measured, and the sampling fraction in a column of its own."
            yield Problem(table.at(counts.index[is_fractional]), "a count is not a whole number", remedy)

    @property
    def is_random(self) -> bool:
        return self.replicates > 0

    def idle(self, tables: Mapping[str, Table]) -> Iterator[Idle]:
        return unless_default("units", self.units, ["biomass"], "the data are counts")
