"""The model file of a catch-rate model in space and season (Winton and others 2017)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from scal.spec.companions.base import Companion
from scal.spec.idle.notes import Idle, unless_default
from scal.spec.layouts import NAME, NOT_NEGATIVE, NUMBER, YEAR, Layout, number
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Invalid, Locator
from scal.spec.table import Table, column_name

_MONTH = number("a month from 1 to under 13", lambda value: 1 <= value < 13)
_MAX_TOWS = 200_000
_MAX_LEVELS = 300
_BUILT_IN_TERMS = ("space", "month", "month_x_space", "year")
_PAPER_CANDIDATES = [
    [*terms, *year]
    for terms in (["month_x_space"], ["space", "month"], ["space"], ["month"])
    for year in (["year"], [])
]


class CatchRates(Companion):
    """Keys that hold text name columns of the table `tows`."""

    method: Literal["catch_rates"]
    response: str = "catch"
    position: list[str] = Field(default_factory=lambda: ["x", "y"], min_length=2, max_length=2)
    month: str | None = None
    year: str | None = None
    station: str | None = None
    factors: list[str] = Field(default_factory=list)
    smooths: list[str] = Field(default_factory=list)
    random: list[str] = Field(default_factory=list)
    candidates: list[list[str]] | None = Field(default=None, min_length=1, max_length=100)
    space_basis: int = Field(default=30, ge=5, le=200)
    harmonics: int = Field(default=2, ge=1, le=5)
    power: float | None = Field(default=None, ge=1.01, le=1.99)
    folds: int = Field(default=10, ge=0, le=100)
    fleet: str = "cpue"

    @model_validator(mode="after")
    def _names_each_column_once(self) -> Self:
        names = [
            self.response,
            *self.position,
            self.month,
            self.year,
            *self.factors,
            *self.smooths,
            *self.random,
        ]
        columns = [column_name(name) for name in names if name]
        if len(set(columns)) < len(columns) or set(_BUILT_IN_TERMS) & {
            *self.factors,
            *self.smooths,
            *self.random,
        }:
            raise Invalid(
                "a column has two uses", "Name each once, and the month and the year by their own keys."
            )
        if self.folds == 1:
            raise Invalid("one fold leaves nothing to fit", "Give 2 or more, or 0 for no cross-validation.")
        for term in (term for terms in self.candidates or () for term in terms if term not in self.terms):
            raise Invalid(f"a candidate has no term '{term}'", suggest(term, self.terms))
        return self

    @property
    def terms(self) -> list[str]:
        built_in = ["space"]
        if self.month:
            built_in += ["month", "month_x_space"]
        if self.year:
            built_in.append("year")
        return [*built_in, *self.factors, *self.smooths]

    @property
    def models(self) -> list[list[str]]:
        """By default, those of the paper's nine models that the data allow, each with all other terms."""
        possible = [terms for terms in [*_PAPER_CANDIDATES, ["year"]] if set(terms) <= set(self.terms)]
        return self.candidates or [[*terms, *self.factors, *self.smooths] for terms in possible]

    @property
    def layouts(self) -> Mapping[str, Layout]:
        grid = dict.fromkeys([*self.position, *self.smooths], NUMBER)
        tows = dict.fromkeys([self.station, *self.factors, *self.random], NAME) | grid
        tows |= {self.month: _MONTH, self.year: YEAR, self.response: NOT_NEGATIVE}
        return {
            table: Layout({}, {column_name(name): column for name, column in columns.items() if name})
            for table, columns in (("tows", tows), ("grid", grid))
        }

    def problems(self, tables: Mapping[str, Table], locate: Locator) -> Iterator[Problem]:
        table = tables["tows"]
        frame = table.frame
        position_count = len(table.frame[list(map(column_name, self.position))].drop_duplicates())
        if not 20 <= (frame[column_name(self.response)] > 0).sum() <= len(frame) <= _MAX_TOWS:
            what = f"it needs at least 20 tows with a catch, and at most {_MAX_TOWS:,} in all"
            yield Problem(table.source, what, "Check the response.")
            return
        if position_count < self.space_basis:
            what = f"there are only {position_count} positions"
            yield Problem(locate(("space_basis",)), what, "Make it smaller than that.")
        if self.folds > (
            stations := frame[column_name(self.station)].nunique() if self.station else position_count
        ):
            yield Problem(locate(("folds",)), f"there are only {stations} stations", "Use fewer folds.")
        for name in filter(None, [self.year, self.month, *self.factors, *self.random, *self.smooths]):
            count = frame[column_name(name)].nunique()
            is_smooth = name in (self.month, *self.smooths)
            if count < (4 if is_smooth else 2) or (count > _MAX_LEVELS and not is_smooth):
                remedy = f"A factor needs 2 to {_MAX_LEVELS}, and a smooth at least 4."
                yield Problem(table.source, f"'{name}' has {count} different values", remedy)
        for name in filter(None, [self.year, *self.factors]):
            totals = frame.groupby(column_name(name))[column_name(self.response)].sum()
            if empty := list(totals.index[totals == 0]):
                what = f"nothing was caught in {name} {listing(empty)}, whose effect has no estimate"
                yield Problem(table.source, what, "Remove those tows, or merge that level with another.")

    @property
    def is_random(self) -> bool:
        return self.folds > 0

    def idle(self, tables: Mapping[str, Table]) -> Iterator[Idle]:
        used = {term for terms in self.models for term in terms}
        if "month_x_space" in used:
            used |= {"month", "space"}
        reason = "no candidate has that term"
        for name in (name for name in (*self.factors, *self.smooths) if name not in used):
            yield Idle(f"the column '{name}'", reason)
        keys = {"space": ["space_basis"], "month": ["month", "harmonics"], "year": ["year", "fleet"]}
        for term in (term for term in keys if term not in used):
            yield from unless_default("", self, keys[term], reason)
        if not self.folds:
            yield from unless_default("", self, ["station"], "there is no cross-validation")
        yield from unless_default("units", self.units, ["length"], "the method has no lengths")
