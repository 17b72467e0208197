"""Advice from indices and catches alone: Rcrit, DCAC, the Envelope and the FSD rule (Rago 2017)."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd

from scal.methods.envelope import envelope, smoothed
from scal.methods.rcrit import dcac, rcrit
from scal.results.analysis import Analysis
from scal.results.verdict import Finding
from scal.spec.companions.index_advice import Dcac, Envelope, Fsd, IndexAdvice, Rcrit
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, listing

_MIN_POINTS = 3  # of a slope


def analysed(model: Model) -> Analysis:
    settings = cast(IndexAdvice, model._spec.settings)
    sections = _Sections(model)
    if settings.discard_mortality:
        sections.dead_catch(settings.discard_mortality, is_used=settings.catch == "dead")
    if settings.rcrit:
        sections.rcrit(settings.rcrit, settings.dcac)
    if settings.envelope:
        sections.envelope(settings.envelope)
    if settings.fsd:
        sections.fsd(settings.fsd)
    return Analysis.of(model, sections.findings, sections.quantities, sections.tables)


class _Sections:
    """A method for each section of the model file. Each adds to the findings, quantities and tables."""

    def __init__(self, model: Model) -> None:
        self._data = model.data
        self._seed = model.settings["seed"]
        self.findings: list[Finding] = []
        self.quantities: dict[str, Any] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self._catch = self._data["catch"].set_index("year")["catch"] if "catch" in self._data else pd.Series()

    def _by_year(self, names: list[str], column: str = "value", years: range | None = None) -> pd.DataFrame:
        rows = self._data["indices"].reindex(columns=["year", "fleet", "value", "cv"]).dropna(subset="value")
        wide = rows[rows["fleet"].isin(names)].pivot(index="year", columns="fleet", values=column)[names]
        return wide.reindex(years or range(wide.index[0], wide.index[-1] + 1))

    def _warn(self, check: str, cells: pd.DataFrame, message: str) -> None:
        """Add a warning that lists the true `cells`, which are by year and index."""
        if names := [f"{name} {year}" for (year, name), is_flagged in cells.stack().items() if is_flagged]:
            self.findings.append(Finding(check, "warn", f"{message}: {listing(names)}."))

    def _log_variances(self, check: str, values: pd.DataFrame) -> pd.DataFrame:
        cv = self._by_year(list(values), "cv").reindex(values.index)
        if lacking := list(cv.columns[cv.isna().all()]):
            remedy = "Give its 'cv', or set fsd.replicates = 0 and envelope.smooth = false."
            raise InputError(Problem(check, f"{listing(lacking)} has no CV in these years", remedy))
        self._warn(
            f"{check} CVs", cv.isna() & (values > 0), "These have no CV, and take their index's median"
        )
        return np.log1p(cv.fillna(cv.median()) ** 2)

    def dead_catch(self, mortality: dict[str, float], is_used: bool) -> None:
        rows = self._data["discards"]
        sums = rows.assign(dead_discards=rows["discards"] * rows["gear"].map(mortality)).groupby("year")
        table = sums[["discards", "dead_discards"]].sum().join(self._catch)
        table["dead_catch"] = table["catch"] - table["discards"] + table["dead_discards"]
        self.tables["dead_catch"] = table.reset_index()
        self.quantities["final_dead_catch"] = table["dead_catch"].dropna().iloc[-1]
        if is_used:
            self._catch = table["dead_catch"].dropna()

    def rcrit(self, section: Rcrit, depletion: Dcac | None) -> None:
        common_years = self._by_year(section.indices).dropna().index
        tables = []
        catches = []
        for window in section.windows:
            years = window.years(min(common_years, default=0), max(common_years, default=0))[:1000]
            values = self._by_year(section.indices, years=years or range(1))
            label = f"{years.start}_{years.stop - 1}"
            table = rcrit(values, section.ends, section.shuffles, np.random.default_rng(self._seed))
            ends = {"first_year": years[0], "last_year": years[-1]}
            tables.append(pd.DataFrame(ends | dict(table)))
            ratio = table["rcrit"][0]
            p = table["p_value"][0]
            share = (table["p_value"] < 0.05).mean()
            self.quantities[f"rcrit_{label}"] = ratio
            p_text = f"P < {1 / section.shuffles:.1g}" if p == 0 else f"P = {p:.2g}"
            message = (
                f"All indices give {ratio:.3f} ({p_text}); {share:.0%} of the {len(table)} subsets "
                "show a rise at 5%."
            )
            self.findings.append(
                Finding(f"rcrit {years[0]}-{years[-1]}", "pass" if ratio >= 0 else "warn", message)
            )
            self._warn(f"rcrit {years[0]}-{years[-1]} gaps", values.isna(), "Missing, and left out")
            if depletion and not set(years) <= set(self._catch.index):
                raise InputError(
                    Problem("dcac", f"the catches do not cover {years[0]}-{years[-1]}", "Add them.")
                )
            if depletion and ratio > 0:
                for fraction in depletion.fraction_rebuilt:
                    corrected = dcac(
                        self._catch[years].to_numpy(), ratio, fraction, depletion.natural_mortality
                    )
                    catches.append(ends | {"rcrit": ratio, "fraction_rebuilt": fraction, **corrected})
        self.tables["rcrit"] = pd.concat(tables)
        if catches:
            self.tables["dcac"] = pd.DataFrame(catches)
        if negative := sum(row["sustainable_catch"] < 0 for row in catches):
            message = f"{negative} of {len(catches)} are negative: the stock grew by more than M allows for."
            self.findings.append(
                Finding("dcac", "warn", message, "Those fractions rebuilt are not plausible.")
            )

    def envelope(self, section: Envelope) -> None:
        values = self._by_year([section.index])
        raw = values[section.index]
        index = raw
        self._warn("envelope zeros", values == 0, "Zeros count as missing")
        if section.smooth:
            if (raw > 0).sum() < _MIN_POINTS:
                raise InputError(
                    Problem("envelope", "the index has too few values to smooth", "Set smooth = false.")
                )
            variance = self._log_variances("envelope", values)[section.index].to_numpy()
            mean, _, self.quantities["index_walk_sd"] = smoothed(
                np.log(raw.where(raw > 0)).to_numpy(), variance
            )
            index = pd.Series(np.exp(mean), raw.index)
        table = envelope(section, index, self._catch).join(raw.rename("observed"), on="year")
        self.tables["envelope"] = table
        last = table.dropna(subset="middle").iloc[-1]
        self.quantities |= {
            f"envelope_{name}_{last['year']:.0f}": last[name] for name in ("lower", "middle", "upper")
        }
        if crossed := list(table["year"][table["lower"] > table["upper"]]):
            message = f"No biomass meets both ranges in {listing(crossed)}."
            self.findings.append(
                Finding("envelope", "warn", message, "Widen the range of F or of catchability.")
            )

    def fsd(self, section: Fsd) -> None:
        """Next year's catch is the last catch times exp(kp slope + kd change in slope)."""
        last = int(self._catch.index[-1])
        catch = self._catch.copy()
        if section.next_catch is not None:
            last += 1
            catch[last] = section.next_catch
        values = self._by_year(
            section.indices, years=range(min(catch.index[0], last - 1) - section.window, last + 1)
        )
        logs = np.log(values.where(values > 0)).to_numpy()
        by_index = pd.DataFrame(
            slopes(logs, section.window), values.index[section.window - 1 :], values.columns
        )
        if by_index[-2:].isna().any(axis=None):
            what = (
                f"{listing(list(by_index.columns[by_index[-2:].isna().any()]))} has too few values for "
                "its last two slopes"
            )
            raise InputError(
                Problem("fsd", what, f"Each needs {_MIN_POINTS} above 0 in {section.window} years.")
            )
        recent = values[-section.window - 1 :]
        slope = by_index.mean(axis=1)
        self._warn("fsd gaps", ~(recent > 0), "Missing or zero, and left out of the last slopes")

        def advice(slope_now: Any, slope_before: Any, kp: float = section.kp, kd: float = section.kd) -> Any:
            return np.exp(kp * slope_now + kd * (slope_now - slope_before))

        table = pd.DataFrame({"catch": catch, "slope": slope, "multiplier": advice(slope, slope.shift())})
        self.tables["fsd"] = (
            table.assign(next_advice=table["catch"] * table["multiplier"])
            .dropna(subset="catch")
            .rename_axis("year")
            .reset_index()
        )
        grid = pd.MultiIndex.from_product([section.kp_grid, section.kd_grid], names=["kp", "kd"]).to_frame()
        self.tables["fsd_grid"] = grid.assign(
            catch=catch[last] * advice(slope[last], slope[last - 1], grid["kp"], grid["kd"])
        )
        name = f"fsd_catch_{last + 1}"
        self.quantities[name] = self.tables["fsd"]["next_advice"].iloc[-1]
        message = f"The catch of {last}, {catch[last]:g}, is multiplied by {table['multiplier'][last]:.4f}."
        self.findings.append(Finding("fsd", "pass", message))
        if section.replicates:
            sd = np.sqrt(self._log_variances("fsd", recent).to_numpy())
            errors = sd * np.random.default_rng(self._seed).standard_normal((section.replicates, *sd.shape))
            slope_before, slope_now = slopes(logs[-len(sd) :] + errors, section.window).mean(axis=-1).T
            self.tables["draws"] = pd.DataFrame({name: catch[last] * advice(slope_now, slope_before)})


def slopes(logs: np.ndarray, window: int) -> np.ndarray:
    """The slopes of `logs` [..., year, index] in each window of years. NaN where it has too few values."""
    windows = np.lib.stride_tricks.sliding_window_view(logs, window, axis=-2)
    is_observed = ~np.isnan(windows)
    count = is_observed.sum(axis=-1)
    time = is_observed * (
        np.arange(window) - (is_observed @ np.arange(window) / np.maximum(count, 1))[..., None]
    )
    return np.sum(time * np.nan_to_num(windows), axis=-1) / np.where(
        count >= _MIN_POINTS, np.sum(time**2, axis=-1), np.nan
    )
