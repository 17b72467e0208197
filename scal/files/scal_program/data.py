"""SCAL's catches, indices and lengths as long tables. In its files, -1 means missing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scal.files.scal_program.blocks import Blocks
from scal.spec.problems import InputError, Problem

_SEXES = {"m": "male", "f": "female", "c": "combined"}


@dataclass(frozen=True)
class Data:
    """The axes that the files share. A fleet with an index is a survey, as SCAL gives it no F."""

    blocks: Blocks
    years: np.ndarray
    fleets: list[str]
    landings: np.ndarray  # [year, fleet]
    index_fleets: list[str]
    length_fleets: list[str]
    bins: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks) -> Data:
        count = blocks.count("nFisheries")
        matrix = blocks.array("landCatchMatrix", blocks.count("nT"), count + 2)
        years = matrix[:, 1]
        if np.any(years != round(years[0]) + np.arange(len(years))):
            what = "the years in its second column do not follow each other"
            raise InputError(Problem(blocks.where("landCatchMatrix"), what, "Give one row for each year."))
        fleets = _fleet_names(blocks, count)

        def fleets_of(label: str, size: str) -> list[str]:
            numbers = blocks.integers(label, blocks.count(size), maximum=count)
            if len(set(numbers)) < len(numbers):
                raise InputError(Problem(blocks.where(label), "a fleet appears twice", "Give it one series."))
            return [fleets[number - 1] for number in numbers]

        length_fleets = fleets_of("lenIndex", "nLenSeries")
        first = set(blocks.array("minLen", len(length_fleets)))
        if len(first) > 1:
            raise InputError(Problem(blocks.where("minLen"), "the series differ", "Give them the same bins."))
        bins = first.pop() + blocks.number("binSize") * np.arange(blocks.count("nLenBins"))
        return cls(
            blocks,
            years.astype(int),
            fleets,
            matrix[:, 2:],
            fleets_of("idxSeries", "nIndexSeries"),
            length_fleets,
            bins,
        )

    @property
    def fisheries(self) -> list[str]:
        return [name for name in self.fleets if name not in self.index_fleets]

    def by_length_series(self, label: str, maximum: int) -> np.ndarray:
        return self.blocks.integers(label, len(self.length_fleets), maximum=maximum)

    def tables(self) -> dict[str, pd.DataFrame]:
        catch = [
            pd.DataFrame(
                {"year": self.years, "fleet": name, "catch": self.landings[:, self.fleets.index(name)]}
            )
            for name in self.fisheries
        ]
        indices = [
            pd.DataFrame(
                {"year": self.years, "fleet": name, "value": self.blocks.array(label, len(self.years))}
            )
            for name, label in zip(
                self.index_fleets,
                self.blocks.following("fracYearSurvey", len(self.index_fleets)),
                strict=True,
            )
        ]
        series = range(len(self.length_fleets))
        lengths = [self._compositions(number, code) for code in _SEXES for number in series]
        females = [
            self._at_length(f"PropFemale{number + 1}", number, "proportion_female") for number in series
        ]
        return {
            "catch": pd.concat(catch, ignore_index=True),
            "indices": pd.concat(indices, ignore_index=True).query("value != -1"),
            "length_compositions": pd.concat(lengths, ignore_index=True),
            "proportion_female": pd.concat(females, ignore_index=True),
        }

    def _series_bins(self, series: int) -> np.ndarray:
        first, last = (
            self.by_length_series(label, len(self.bins))[series] for label in ("firstBin", "lastBin")
        )
        return self.bins[first - 1 : last]

    def _at_length(self, label: str, series: int, column: str) -> pd.DataFrame:
        """A matrix as a long table. It has a row for each bin of its series, and a column for each year."""
        bins = self._series_bins(series)
        matrix = self.blocks.array(label, len(bins), len(self.years)).T
        year, row = np.nonzero(matrix != -1)
        fleet = self.length_fleets[series]
        return pd.DataFrame(
            {"year": self.years[year], "fleet": fleet, "length": bins[row], column: matrix[year, row]}
        )

    def _compositions(self, series: int, code: str) -> pd.DataFrame:
        label = f"lenObsProp_{code}{series + 1}"
        frame = self._at_length(label, series, "proportion").assign(sex=_SEXES[code])
        # The files state each sample's window a second time. If the two differ, one of them is shifted.
        positions = frame.assign(bin=np.searchsorted(self._series_bins(series), frame["length"]) + 1)
        observed = (
            positions.groupby("year")["bin"].agg(["min", "max", "count"]).reindex(self.years, fill_value=-1)
        )
        row = list(_SEXES).index(code) * len(self.length_fleets) + series
        for name, statistic in (("startBins", "min"), ("endBins", "max"), ("nObsBins", "count")):
            stated = self.blocks.array(name, 3 * len(self.length_fleets), len(self.years))[row]
            if len(wrong := self.years[stated != observed[statistic]]):
                what = f"the bins given for {wrong[0]} do not agree with row {row + 1} of {name}"
                raise InputError(Problem(self.blocks.where(label), what, "Correct one of the two."))
        return frame


def _fleet_names(blocks: Blocks, count: int) -> list[str]:
    """From the comment after 'Fishery order is:', without the dots that would split a dotted key."""
    for comment, following in zip(blocks.comments, blocks.comments[1:], strict=False):
        names = following.replace(".", "").split()
        if "fishery order" in comment.casefold() and len(set(names)) == len(names) == count:
            return names
    return [f"fleet{number + 1}" for number in range(count)]
