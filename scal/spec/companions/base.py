"""The base of the companion methods' model files. Each subclass states its tables and checks them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from pydantic import Field

from scal.spec.idle.notes import Idle, idle_notes, unless_default
from scal.spec.layouts import Layout
from scal.spec.problems import Problem
from scal.spec.section import Locator, Section
from scal.spec.settings import WeightUnit
from scal.spec.table import Table


class Units(Section):
    biomass: WeightUnit = "t"
    length: str = "cm"


class Companion(Section):
    name: str = "Unnamed analysis"
    description: str = ""
    units: Units = Units()
    seed: int = Field(default=0, ge=0, lt=2**32)

    @property
    def layouts(self) -> Mapping[str, Layout]:
        raise NotImplementedError

    @property
    def needed(self) -> list[str]:
        return [next(iter(self.layouts))]

    def problems(self, tables: Mapping[str, Table], locate: Locator) -> Iterator[Problem]:
        raise NotImplementedError

    @property
    def is_random(self) -> bool:
        """Whether anything is drawn with the seed."""
        raise NotImplementedError

    def idle(self, tables: Mapping[str, Table]) -> Iterator[Idle]:
        raise NotImplementedError

    def notes(self, tables: Mapping[str, Table]) -> list[str]:
        seed = [] if self.is_random else unless_default("", self, ["seed"], "nothing is drawn at random")
        return idle_notes([*self.idle(tables), *seed])
