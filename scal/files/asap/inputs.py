"""The sections of an ASAP 3 file, in the order of the file."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from scal.files.asap.stream import Item, Stream
from scal.spec.problems import InputError
from scal.spec.settings import MAX_AGES, MAX_FLEETS, MAX_YEARS

TEST_VALUE = -23456
_FORMS = (1, 2, 3)
_FORMULA_ROWS = 6  # of a block of selectivity: two for the logistic, and four for the double logistic


@dataclass(frozen=True)
class Dimensions:
    years: range
    ages: range
    fleets: int
    blocks: int
    indices: int

    @classmethod
    def read(cls, stream: Stream) -> Dimensions:
        def count(name: str, least: int, greatest: int) -> int:
            return int(stream.number(f"the number of {name}").whole(least, greatest))

        years = count("years", 2, MAX_YEARS)
        first = int(stream.number("the first year").whole(0, 9999))
        return cls(
            years=range(first, first + years),
            ages=range(1, count("ages", 2, MAX_AGES) + 1),
            fleets=count("fleets", 1, MAX_FLEETS),
            blocks=count("selectivity blocks", 1, MAX_FLEETS * MAX_YEARS),
            indices=count("indices", 0, MAX_FLEETS),
        )

    def by_year(self, stream: Stream, name: str, other_columns: int = 0) -> Item:
        """By [year, age], and any other columns."""
        return stream.table(name, len(self.years), len(self.ages) + other_columns)

    def curve(self, stream: Stream, name: str) -> Item:
        """By parameter: its start, phase, lambda and CV."""
        return stream.table(name, len(self.ages) + _FORMULA_ROWS, 4)


@dataclass(frozen=True)
class Biology:
    natural_mortality: Item
    counts_spawners: bool
    """Whether spawning output is maturity alone, and not its product with weight."""
    spawning_time: Item
    maturity: Item
    weights: list[Item]
    pointers: Item
    """Into `weights`, from 1: each fleet's catch and discards, all catch, all discards, spawners, stock."""

    @classmethod
    def read(cls, stream: Stream, size: Dimensions) -> Biology:
        mortality = size.by_year(stream, "natural mortality").positive()
        counts_spawners = int(stream.number("the fecundity option").one_of((0, 1))) == 1
        spawning_time = stream.number("the fraction of the year before spawning").shares()
        maturity = size.by_year(stream, "maturity").not_negative()
        count = int(stream.number("the number of weight matrices").whole(1, 4 * MAX_FLEETS))
        weights = [size.by_year(stream, f"weight matrix {n + 1}") for n in range(count)]
        pointers = stream.numbers("the weight pointers", 2 * size.fleets + 4).whole(1, count)
        return cls(mortality, counts_spawners, spawning_time, maturity, weights, pointers)

    def weight(self, pointer: Item) -> Item:
        return self.weights[int(pointer.whole(1, len(self.weights))) - 1].not_negative()


@dataclass(frozen=True)
class Fleets:
    blocks: list[Item]  # by fleet and year
    forms: Item  # by block
    curves: list[Item]
    first_age: Item
    last_age: Item
    reported_ages: Item
    reported_weighting: Item
    has_constants: bool
    release_mortality: Item
    catch: list[Item]
    """By fleet and year: the numbers at age, and then the total weight."""
    discards: list[Item]
    released: list[Item]

    @classmethod
    def read(cls, stream: Stream, size: Dimensions) -> Fleets:
        fleets = range(1, size.fleets + 1)
        oldest = size.ages[-1]
        return cls(
            blocks=[
                stream.numbers(f"the selectivity blocks of fleet {n}", len(size.years)).whole(1, size.blocks)
                for n in fleets
            ],
            forms=stream.numbers("the blocks' selectivity options", size.blocks).one_of(_FORMS),
            curves=[size.curve(stream, f"selectivity block {n + 1}") for n in range(size.blocks)],
            first_age=stream.numbers("the fleets' start ages", size.fleets).whole(1, oldest),
            last_age=stream.numbers("the fleets' end ages", size.fleets).whole(1, oldest),
            reported_ages=stream.numbers("the ages of the average F", 2).whole(1, oldest),
            reported_weighting=stream.number("the option of the average F").one_of((1, 2, 3)),
            has_constants=int(stream.number("the use of likelihood constants").one_of((0, 1))) == 1,
            release_mortality=stream.numbers("release mortality", size.fleets).shares(),
            catch=[size.by_year(stream, f"the catch of fleet {n}", 1) for n in fleets],
            discards=[size.by_year(stream, f"the discards of fleet {n}", 1) for n in fleets],
            released=[size.by_year(stream, f"the releases of fleet {n}").shares() for n in fleets],
        )


@dataclass(frozen=True)
class Indices:
    """Each list is by index. The values of an index that is not used are not checked."""

    units: Item
    composition_units: Item
    weight_pointer: Item
    month: Item
    linked_fleet: Item
    forms: Item
    first_age: Item
    last_age: Item
    has_compositions: Item
    is_used: Item
    curves: list[Item]
    data: list[Item]
    """By year: the year, the value, its CV, the proportions at age and their sample size."""

    @classmethod
    def read(cls, stream: Stream, size: Dimensions) -> Indices:
        def by_index(name: str) -> Item:
            return stream.numbers(f"the indices' {name}", size.indices)

        indices = range(1, size.indices + 1)
        return cls(
            units=by_index("units"),
            composition_units=by_index("units of proportions"),
            weight_pointer=by_index("weight pointers"),
            month=by_index("months"),
            linked_fleet=by_index("links to fleets"),
            forms=by_index("selectivity options"),
            first_age=by_index("start ages"),
            last_age=by_index("end ages"),
            has_compositions=by_index("use of proportions"),
            is_used=by_index("use").one_of((0, 1)),
            curves=[size.curve(stream, f"the selectivity of index {n}") for n in indices],
            data=[size.by_year(stream, f"the data of index {n}", 4) for n in indices],
        )


@dataclass(frozen=True)
class Phases:
    first_f: Item
    f_deviations: Item
    recruitment_deviations: Item
    initial_numbers: Item
    catchability: Item
    catchability_deviations: Item
    stock_size: Item
    steepness: Item

    @classmethod
    def read(cls, stream: Stream) -> Phases:
        names = [
            "the first F",
            "F deviations",
            "recruitment deviations",
            "the initial numbers",
            "catchability",
        ]
        names += ["catchability deviations", "the unexploited stock", "steepness"]
        return cls(*(stream.number(f"the phase of {name}") for name in names))


@dataclass(frozen=True)
class Penalty:
    """A lognormal's lambda and CV."""

    weight: Item
    cv: Item

    def __getitem__(self, selection: int) -> Penalty:
        return Penalty(self.weight[selection], self.cv[selection])

    @classmethod
    def read(cls, stream: Stream, name: str, count: int = 1) -> Penalty:
        weight = stream.numbers(f"the lambda of {name}", count).not_negative()
        return cls(weight, stream.numbers(f"the CV of {name}", count))


@dataclass(frozen=True)
class Weighting:
    """The tables are by [year, fleet]."""

    recruitment_cv: Item
    index_weight: Item
    catch_weight: Item
    discard_weight: Item
    catch_cv: Item
    discard_cv: Item
    catch_sample_size: Item
    discard_sample_size: Item
    first_f: Penalty
    f_deviations: Penalty
    initial_numbers: Penalty
    recruitment_weight: Item
    catchability: Penalty
    catchability_deviations: Penalty
    steepness: Penalty
    stock_size: Penalty

    @classmethod
    def read(cls, stream: Stream, size: Dimensions) -> Weighting:
        def by_fleet(name: str) -> Item:
            return stream.table(name, len(size.years), size.fleets)

        return cls(
            recruitment_cv=stream.numbers("the CVs of recruitment", len(size.years)),
            index_weight=stream.numbers("the lambdas of the indices", size.indices).not_negative(),
            catch_weight=stream.numbers("the lambdas of the catch", size.fleets).not_negative(),
            discard_weight=stream.numbers("the lambdas of the discards", size.fleets).not_negative(),
            catch_cv=by_fleet("the CVs of the catch"),
            discard_cv=by_fleet("the CVs of the discards"),
            catch_sample_size=by_fleet("the sample sizes of the catch").not_negative(),
            discard_sample_size=by_fleet("the sample sizes of the discards").not_negative(),
            first_f=Penalty.read(stream, "the first F", size.fleets),
            f_deviations=Penalty.read(stream, "F deviations", size.fleets),
            initial_numbers=Penalty.read(stream, "the initial numbers")[0],
            recruitment_weight=stream.number("the lambda of recruitment").not_negative(),
            catchability=Penalty.read(stream, "catchability", size.indices),
            catchability_deviations=Penalty.read(stream, "catchability deviations", size.indices),
            steepness=Penalty.read(stream, "steepness")[0],
            stock_size=Penalty.read(stream, "the unexploited stock")[0],
        )


@dataclass(frozen=True)
class Guesses:
    numbers_flag: Item
    numbers: Item
    f: Item
    catchability: Item
    is_of_recruits: bool
    """Whether `stock_size` is the unfished recruits, and not their spawning biomass."""
    stock_size: Item
    steepness: Item
    max_f: Item
    are_ignored: Item

    @classmethod
    def read(cls, stream: Stream, size: Dimensions) -> Guesses:
        return cls(
            numbers_flag=stream.number("the flag of the initial numbers"),
            numbers=stream.numbers("the initial numbers", len(size.ages)),
            f=stream.numbers("the first F", size.fleets).positive(),
            catchability=stream.numbers("the first catchability", size.indices),
            is_of_recruits=int(stream.number("the flag of the unexploited stock").one_of((0, 1))) == 1,
            stock_size=stream.number("the unexploited stock").positive(),
            steepness=stream.number("steepness"),
            max_f=stream.number("the maximum F").positive(),
            are_ignored=stream.number("the option to ignore the guesses").one_of((0, 1)),
        )


@dataclass(frozen=True)
class Tasks:
    """What ASAP is to do after its fit."""

    projects: bool
    is_directed: Item
    samples: bool

    @classmethod
    def read(cls, stream: Stream, size: Dimensions) -> Tasks:
        projects = int(stream.number("the option to project")) == 1
        is_directed = stream.numbers("the flags of directed fleets", size.fleets).one_of((0, 1))
        final_year = stream.number("the final year of projections").whole(0, size.years[-1] + MAX_YEARS)
        stream.table("the projection's years", max(int(final_year) - size.years[-1], 0), 5)
        samples = int(stream.number("the option to run MCMC")) == 1
        for name in ("year option", "iterations", "thinning", "seed"):
            stream.number(f"the MCMC's {name}")
        for name in ("option", "start year", "end year"):
            stream.number(f"the {name} of AGEPRO's recruits")
        stream.number("the option to export to R")
        test = stream.number("the test value")
        test.require(test.values == TEST_VALUE, str(TEST_VALUE))
        return cls(projects, is_directed, samples)


@dataclass(frozen=True)
class Inputs:
    size: Dimensions
    biology: Biology
    fleets: Fleets
    indices: Indices
    phases: Phases
    weighting: Weighting
    guesses: Guesses
    tasks: Tasks

    @classmethod
    def read(cls, stream: Stream) -> Inputs:
        try:
            size = Dimensions.read(stream)
            return cls(
                size,
                Biology.read(stream, size),
                Fleets.read(stream, size),
                Indices.read(stream, size),
                Phases.read(stream),
                Weighting.read(stream, size),
                Guesses.read(stream, size),
                Tasks.read(stream, size),
            )
        except InputError as error:
            signs = [sign for sign in (stream.interrupted, stream.unheaded) if sign]
            if not signs:
                raise
            (problem,) = error.problems
            remedy = f"{problem.remedy} Check the count of rows where {', and where '.join(signs)}."
            raise InputError(dataclasses.replace(problem, remedy=remedy)) from None


def age_range(first: Item, last: Item, size: Dimensions) -> np.ndarray:
    """By age: whether a fleet or an index counts it."""
    youngest = int(first.whole(1, size.ages[-1]))
    oldest = int(last.whole(youngest, size.ages[-1]))
    return np.isin(size.ages, range(youngest, oldest + 1))
