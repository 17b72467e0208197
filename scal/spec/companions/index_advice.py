"""The model file of index-based advice (Rago 2017)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.spec.companions.base import Companion
from scal.spec.idle.notes import Idle, unless_default
from scal.spec.layouts import LAYOUTS, NAME, NOT_NEGATIVE, POSITIVE_OR_BLANK, YEAR, Layout
from scal.spec.periods import Years
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Invalid, Locator, Section
from scal.spec.settings import MAX_YEARS
from scal.spec.table import Table

Share = Annotated[float, Field(ge=0, le=1)]
Pair = Annotated[list[PositiveFloat], Field(min_length=2, max_length=2)]
_LAYOUTS = {
    "indices": Layout(
        {"year": YEAR, "fleet": NAME},
        {"value": replace(NOT_NEGATIVE, may_be_blank=True), "cv": POSITIVE_OR_BLANK},
    ),
    "catch": Layout({"year": YEAR}, {"catch": LAYOUTS["catch"].values["catch"]}),
    "discards": Layout({"year": YEAR, "gear": NAME}, {"discards": NOT_NEGATIVE}),
}


class Rcrit(Section):
    indices: list[str] = Field(min_length=1, max_length=10)
    windows: list[Years] = Field(default_factory=lambda: [Years()], min_length=1, max_length=50)
    ends: int = Field(default=3, ge=1)
    shuffles: int = Field(default=50_000, ge=100, le=1_000_000)


class Dcac(Section):
    natural_mortality: PositiveFloat
    fraction_rebuilt: list[PositiveFloat] = Field(min_length=1, max_length=50)


class Envelope(Section):
    index: str
    swept_area: PositiveFloat
    natural_mortality: PositiveFloat
    f: Pair
    catchability: Pair
    timing: Share = 0.0
    smooth: bool = True

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        if self.f != sorted(self.f) or self.catchability != sorted(self.catchability):
            raise Invalid("a range is not [least, greatest]", "Swap its ends.")
        return self


class Fsd(Section):
    indices: list[str] = Field(min_length=1)
    kp: NonNegativeFloat = 0.75
    kd: NonNegativeFloat = 0.5
    window: int = Field(default=5, ge=3, le=100)
    next_catch: NonNegativeFloat | None = None
    replicates: int = Field(default=10_000, ge=0, le=100_000)
    kp_grid: list[NonNegativeFloat] = Field(default_factory=lambda: [0, 0.25, 0.5, 0.75, 1.0], max_length=100)
    kd_grid: list[NonNegativeFloat] = Field(default_factory=lambda: [0, 0.25, 0.5, 0.75, 1.0], max_length=100)


class IndexAdvice(Companion):
    method: Literal["index_advice"]
    discard_mortality: dict[str, Share] | None = None
    catch: Literal["total", "dead"] = "total"
    rcrit: Rcrit | None = None
    dcac: Dcac | None = None
    envelope: Envelope | None = None
    fsd: Fsd | None = None

    @model_validator(mode="after")
    def _has_what_it_needs(self) -> Self:
        if not (self.rcrit or self.envelope or self.fsd or self.discard_mortality):
            raise Invalid("nothing is asked for", "Add [rcrit], [envelope], [fsd] or discard_mortality.")
        if self.dcac and not self.rcrit:
            raise Invalid("DCAC takes the stock's change from Rcrit", "Add [rcrit].")
        if self.catch == "dead" and not self.discard_mortality:
            raise Invalid("the dead catch needs discard_mortality", "Give it for each gear.")
        return self

    @property
    def layouts(self) -> Mapping[str, Layout]:
        return _LAYOUTS

    @property
    def needed(self) -> list[str]:
        users = {
            "indices": self.rcrit or self.envelope or self.fsd,
            "catch": self.dcac or self.envelope or self.fsd or self.discard_mortality,
            "discards": self.discard_mortality,
        }
        return [name for name, user in users.items() if user]

    def problems(self, tables: Mapping[str, Table], locate: Locator) -> Iterator[Problem]:
        for name, table in tables.items():
            years = table.frame["year"]
            if name not in self.needed and name != "catch":
                yield Problem(table.source, "nothing in the model file uses this table", "Remove it.")
            if not (len(years) and years.max() - years.min() < MAX_YEARS):
                yield Problem(
                    table.source, f"it has no rows, or spans over {MAX_YEARS} years", "Check its years."
                )
                return
        known = (
            list(tables["indices"].frame.dropna(subset="value")["fleet"].unique())
            if "indices" in tables
            else []
        )
        for key, section in (("rcrit", self.rcrit), ("fsd", self.fsd), ("envelope", self.envelope)):
            names = [section.index] if isinstance(section, Envelope) else section.indices if section else []
            for name in (name for name in names if name not in known):
                yield Problem(locate((key,)), f"the table indices has no '{name}'", suggest(name, known))
            if len(set(names)) < len(names):
                yield Problem(locate((key,)), "an index is named twice", "Name each once.")
        if catch := tables.get("catch"):
            years = catch.frame["year"]
            if gaps := sorted(set(range(years.min(), years.max())) - set(years)):
                yield Problem(catch.source, f"there is no row for {listing(gaps)}", "Write 0 for no catch.")
        if self.discard_mortality:
            discards = tables["discards"]
            catches = tables["catch"].frame.set_index("year")["catch"]
            for gear in sorted(set(discards.frame["gear"]) ^ set(self.discard_mortality)):
                what = f"the gear '{gear}' is not both here and in the table discards"
                yield Problem(locate(("discard_mortality",)), what, "Give both the same gears.")
            totals = discards.frame.groupby("year")["discards"].sum().reindex(catches.index)
            if faulty := list(catches.index[~(totals <= catches)]):
                what = f"the discards of {listing(faulty)} are missing, or above the catch"
                yield Problem(
                    discards.source, what, "Give every year of the catch table, which includes them."
                )

    @property
    def is_random(self) -> bool:
        return bool(self.rcrit or (self.fsd and self.fsd.replicates))

    def idle(self, tables: Mapping[str, Table]) -> Iterator[Idle]:
        yield from unless_default("units", self.units, ["length"], "the method has no lengths")
        users = [key for key in ("dcac", "envelope", "fsd") if getattr(self, key)]
        if not users:
            yield from unless_default("", self, ["catch"], "no section uses the catch")
            if "catch" in tables and not self.discard_mortality:
                yield Idle("the table catch", "no section uses the catch")
        elif self.discard_mortality and self.catch == "total":
            yield Idle(f"discard_mortality in {listing(users)}", 'catch is "total", not "dead"')
        if self.discard_mortality:
            years = sorted(set(tables["discards"].frame["year"]) - set(tables["catch"].frame["year"]))
            if years:
                yield Idle(f"the table discards in {listing(years)}", "there is no catch in those years")
        if "indices" in tables:
            yield from self._idle_indices(tables)

    def _idle_indices(self, tables: Mapping[str, Table]) -> Iterator[Idle]:
        frame = tables["indices"].frame.dropna(subset="value")
        named = [name for section in (self.rcrit, self.fsd) if section for name in section.indices]
        with_cv = list(self.fsd.indices) if self.fsd and self.fsd.replicates else []
        if self.envelope:
            named.append(self.envelope.index)
            if self.envelope.smooth:
                with_cv.append(self.envelope.index)
        for name, rows in frame.groupby("fleet"):
            if name not in named:
                yield Idle(f"the index '{name}'", "only those that a section names are used")
            elif name not in with_cv and "cv" in rows and rows["cv"].notna().any():
                reason = "only the Envelope's smoother and the FSD bootstrap use CVs"
                yield Idle(f"the cv of '{name}'", reason)
        if self.fsd:
            last = tables["catch"].frame["year"].max() + (self.fsd.next_catch is not None)
            later = frame[frame["fleet"].isin(self.fsd.indices) & (frame["year"] > last)]
            for name in later["fleet"].unique():
                reason = f"the advice follows the last catch, of {last}; add later ones, or fsd.next_catch"
                yield Idle(f"in fsd, '{name}' after {last}", reason)
