"""The control file's recruitment: its curve, and its deviations in their eras."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.data import Data
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import DeviationSeries, TimeVariation, read_lines
from scal.files.ss3.stream import Stream

CURVES: dict[int, tuple[str, dict[str | None, str]]] = {
    2: ("ricker_compensation", {"log_compensation": "Ricker_beta"}),
    3: ("beverton_holt", {"steepness": "BH_steep"}),
    4: ("mean", {None: "SCAA_null"}),
    5: ("hockey_stick", {"breakpoint": "hockey_infl", "minimum": "hockey_min_R"}),
    6: ("flat_top", {"steepness": "BH_flat_steep"}),
    7: ("survival", {"fraction": "surv_zfrac", "exponent": "surv_Beta"}),
    8: ("shepherd", {"relative_steepness": "steepness", "shape": "Shepherd_c"}),
    9: ("ricker_power", {"steepness": "RkrPower_steep", "power": "RkrPower_gamma"}),
}
"""By code: the form, and the label of each of its keys."""
_ADVANCED_OPTIONS = 13


class Recruitment:
    def __init__(
        self,
        file: Stream,
        data: Data,
        forecast: Forecast,
        last_fitted: int,
        variation: TimeVariation,
        autogeneration: int,
    ) -> None:
        self.curve = file.option(
            "stock-recruit function", CURVES, {10: "Beverton-Holt recruitment by alpha and beta"}
        )
        self.uses_initial_steepness = file.switch(
            "the switch for steepness in the initial equilibrium", on_if_negative=True
        )
        file.number("the unused recruitment feature")
        labels = (
            CURVES[self.curve][1].values() if self.curve in CURVES else ("steep", "ln(alpha)", "ln(beta)")
        )
        shape = [f"SR_{label}" for label in labels]
        self.lines = read_lines(file, ["SR_LN(R0)", *shape, "SR_sigmaR", "SR_regime", "SR_autocorr"])
        self.level, *self.shape = self.lines[:-3]
        self.sd, self.regime, self.autocorrelation = self.lines[-3:]
        for line in (self.sd, self.autocorrelation):
            line.hold_constant(file.findings)
        self.is_autocorrelated = self.autocorrelation.value != 0 or self.autocorrelation.phase > 0
        """SS3 decides this from the control file, whatever a parameter file holds."""
        self.lines += variation.read(self.lines, autogeneration)
        self._read_deviations(file, data, forecast, last_fitted)

    def _read_deviations(self, file: Stream, data: Data, forecast: Forecast, last_fitted: int) -> None:
        years = data.years
        oldest = data.years[0] - data.plus_age
        self.deviation_option = file.integer("the deviation option", 0, 4)
        where = file.where
        first = file.integer("the first year of main deviations")
        if self.deviation_option:
            file.read_as("the first year of main deviations", first, max(first, oldest))
        last = file.integer("the last year of main deviations")
        if self.deviation_option and min(last, last_fitted) > years[-1]:
            file.refuse("main deviations after the last year", "Give the starter a retrospective year of 0.")
        elif self.deviation_option and last > years[-1]:
            file.read_as("the last year of main deviations", last, last_fitted)
        first = max(first, oldest)
        last = min(last, last_fitted, years[-1])
        self.last_main = last
        if self.deviation_option and last < first:
            file.fail(f"the main deviations run from {first} to {last}", "Give their years in order.")
        phase = file.integer("the phase of the main deviations")
        early = 0
        early_phase = -4
        late_phase = 0
        self.late_weight = 1.0
        self.ramp = [years[0] - 1000.0, oldest, last, years[-1] + 1]
        self.max_bias_adjustment = 1.0
        bounds = (-5.0, 5.0)
        given = {}
        if repeats := file.count("the switch for advanced recruitment options", 100):
            early = file.integer("the first year of early deviations", maximum=first - 1, real=True)
            if 0 < early < oldest:
                file.read_as("the first year of early deviations", early, oldest)
            early_phase = file.integer("the early phase", real=True)
            late_phase = file.integer("the forecast's phase", real=True)
            self.late_weight = file.number("the lambda of late deviations")
            *self.ramp, self.max_bias_adjustment = file.numbers("the bias ramp", 5).tolist()
            if cycle_count := file.count("the period of recruitment cycles", 1000, real=True):
                file.refuse("recruitment cycles")
            bounds = file.number("the least deviation"), file.number("the greatest deviation")
            count = file.count("the number of deviations to read", 10_000, real=True)
            if repeats > 1:
                file.numbers("the advanced recruitment options", _ADVANCED_OPTIONS * (repeats - 1))
                file.note_unusual(
                    f"of {repeats} sets of advanced recruitment options, only the first is used"
                )
            read_lines(file, ["RecrDev_Cycle"] * cycle_count)
            rows = file.rows("a deviation", 2, count, truncated=(0,))
            given = {int(year): value for year, value in rows.values.tolist()}

        def era(span: range, name: str, phase: int, key: str) -> DeviationSeries:
            def label(year: int) -> str:
                if name == "Late":
                    return f"Late_RecrDev_{year}" if year <= years[-1] else f"ForeRecr_{year}"
                return f"{name}_RecrDev_{year}" if year >= years[0] else f"{name}_InitAge_{years[0] - year}"

            values = [given.get(year, 0.0) for year in span]
            return DeviationSeries(
                span,
                list(map(label, span)),
                values,
                phase if self.deviation_option else -4,
                bounds,
                where,
                key,
            )

        first_early = first + early if early < 0 else early  # a negative value counts back from the main era
        early_years = range(max(first_early, oldest), first) if early else range(0)
        late_years = (
            range(last + 1, years.stop + forecast.year_count)
            if self.deviation_option and forecast.option >= 0
            else range(0)
        )
        self.early = era(early_years, "Early", early_phase, "recdev_early")
        self.main = era(
            range(first, last + 1) if self.deviation_option else range(0),
            "Main",
            phase,
            f"recdev{min(self.deviation_option, 2)}",
        )
        self.late = era(late_years, "Late", late_phase, "Fcast_recruitments")
        forecast_years = (
            range(years.stop, years.stop + forecast.year_count) if forecast.implementation_sd else range(0)
        )
        self.implementation = DeviationSeries(
            forecast_years,
            [f"Impl_err_{year}" for year in forecast_years],
            [0.0] * len(forecast_years),
            self.late.phase,
            (-1, 1),
            where,
            "Fcast_impl_error",
        )
        self.given_years = set(given)
        if unused_years := sorted(self.given_years - {year for series in self.eras for year in series.years}):
            file.findings.notes.append(
                f"{len(unused_years)} input recruitment deviations are outside their years and not used."
            )

    @property
    def eras(self) -> list[DeviationSeries]:
        return [series for series in (self.early, self.main, self.late) if series.years]

    @property
    def series(self) -> list[DeviationSeries]:
        return [*self.eras, self.implementation] if self.implementation.years else self.eras

    def bias_adjustment(self, cohorts: np.ndarray, on_ramp: np.ndarray, last_year: int) -> np.ndarray:
        """The share of the lognormal bias correction that SS3 applies in each year when it optimises."""
        if not self.deviation_option or self.curve == 4:
            return np.zeros(len(cohorts))
        has_deviation = np.isin(cohorts, [year for series in self.eras for year in series.years])
        is_active = np.isin(
            cohorts, [*self.given_years, *(year for era in self.eras if era.phase >= 0 for year in era.years)]
        )
        if self.max_bias_adjustment == -1:
            share = np.ones(len(cohorts))
        elif self.max_bias_adjustment == -2:
            share = np.where(cohorts <= last_year, 1.0, 0.0)
        elif self.max_bias_adjustment == -3:
            share = np.zeros(len(cohorts))
        else:
            share = self.max_bias_adjustment * on_ramp * (cohorts <= last_year)
        return has_deviation * is_active * share
