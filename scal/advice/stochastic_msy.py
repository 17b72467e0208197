"""Fmsy, its range and Fp.05 from long stochastic projections, as ICES defines them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar

from scal.advice.age_cautions import recruitment_cautions
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.fitted_recruitment import FittedCurves
from scal.advice.long_term import LongTerm
from scal.advice.member import Member
from scal.advice.msy_options import KEPT_YEARS, MSYOptions
from scal.advice.notes import CATCH_WORDS, SERIOUS, in_order, printed
from scal.advice.rules import ICES
from scal.engine.projection import ProjectionModel
from scal.results.formatting import rounded
from scal.spec.notes import as_warning, is_warning
from scal.spec.problems import InputError, Problem

_RISK = 0.05
_RANGE = 0.95  # of the greatest yield
_FS = 0.01 * 1.5 ** np.arange(15)  # up to 2.9
_TOLERANCE = 2e-3  # of an F
_MOST_SHORTFALL = 0.25
_MOST_DRIFT = 0.05


class StochasticMSY:
    """From `scal.stochastic_msy`.

    `quantities` has the reference points, with NaN for any that does not exist. `curves` has the long-term
    yield, biomass and risk at each F that was tried, without the advice rule and with it.
    """

    def __init__(self, ensemble_draws: EnsembleDraws, options: MSYOptions) -> None:
        self._options = options
        self._ensemble_draws = ensemble_draws
        ensemble_draws.use_relative_f()
        fitted = {member.name: _curves(member, options) for member in ensemble_draws.members}
        projections = [
            curves.projections(member) if curves else [chunk.projection for chunk in member.chunks]
            for member, curves in zip(ensemble_draws.members, fitted.values(), strict=True)
        ]
        self._long_term = LongTerm(
            ensemble_draws, projections, options.years, options.f_sd, options.f_autocorrelation, options.b_lim
        )
        self.quantities = pd.Series(self._points(), name="estimate").rename_axis("name").to_frame()
        self.curves = pd.DataFrame(
            {
                "advice_rule": trigger > 0,
                "f": f,
                "median_yield": summary.median_yield,
                "median_spawning_biomass": summary.median_biomass,
                "spawning_biomass_5th_percentile": summary.low_biomass,
                "p_below_b_lim": summary.risk,
            }
            for (f, trigger), summary in self._long_term.computed.items()
        ).sort_values(["advice_rule", "f"], ignore_index=True)
        of_runs = ensemble_draws.notes(projected=True)
        for member in ensemble_draws.members:
            if curves := fitted[member.name]:
                of_runs = _with_fitted_curves(of_runs, member, curves)
        self.notes = in_order([*self._notes(), *of_runs])

    def rule(self, **others: float) -> ICES:
        """The advice rule with these points, and Fp.05 as Fpa. `others` are more fields of `rules.ICES`."""
        points = self.quantities["estimate"].dropna()
        if "f_msy" not in points:
            fault = "there is no Fmsy, as yield has no peak and no F is too risky"
            raise InputError(Problem("stochastic MSY", fault, "Check b_lim and the stock's recruitment."))
        names = {"f_msy": "f_msy", "f_lower": "f_msy_lower", "f_upper": "f_msy_upper", "f_pa": "f_p05"}
        fields = {field: float(points[name]) for field, name in names.items() if name in points}
        return ICES(**fields | {"b_lim": self._options.b_lim, "b_trigger": self._options.b_trigger} | others)

    def _yield(self, f: float) -> float:
        return self._long_term.at(f).median_yield

    def _points(self) -> dict[str, float]:
        fs = self._scanned()
        peak = self._peak(fs)
        f_p05 = self._f_p05(peak)
        f_msy = float(np.fmin(peak, f_p05))
        lower, upper = (self._edge(peak, side, fs) for side in (-1, 1))
        at_msy = None if math.isnan(f_msy) else self._long_term.at(f_msy)
        return {
            "f_msy": f_msy,
            "f_msy_lower": lower if f_msy == peak else self._edge(f_msy, -1, fs),
            "f_msy_upper": float(np.fmin(upper, f_p05)),
            "f_p05": f_p05,
            "f_msy_unconstrained": peak,
            "f_msy_lower_unconstrained": lower,
            "f_msy_upper_unconstrained": upper,
            "msy": at_msy.median_yield if at_msy else math.nan,
            "spawning_biomass_msy": at_msy.median_biomass if at_msy else math.nan,
        }

    def _scanned(self) -> list[float]:
        """From 0 until the yield has fallen to half its greatest, or the F cannot be reached."""
        fs = [0.0]
        for f in map(float, _FS):
            if self._long_term.at(f).shortfall > _MOST_SHORTFALL:
                break
            fs.append(f)
            if self._yield(f) < max(map(self._yield, fs)) / 2:
                break
        return fs

    def _peak(self, fs: list[float]) -> float:
        best = int(np.argmax([self._yield(f) for f in fs]))
        if best in (0, len(fs) - 1):
            return math.nan
        options = {"xatol": _TOLERANCE * fs[best]}
        bounds = (fs[best - 1], fs[best + 1])
        found = minimize_scalar(
            lambda f: -self._yield(float(f)), bounds=bounds, method="bounded", options=options
        )
        return max(float(found.x), fs[best], key=self._yield)

    def _edge(self, centre: float, side: int, fs: list[float]) -> float:
        """The nearest F on this side of `centre` at which the yield is 95% of that at `centre`."""
        if math.isnan(centre):
            return math.nan
        level = _RANGE * self._yield(centre)
        inner = centre
        for f in sorted((f for f in fs if side * (f - centre) > 0), reverse=side < 0):
            if self._yield(f) < level:
                return float(brentq(lambda own: self._yield(own) - level, inner, f, rtol=_TOLERANCE))
            inner = f
        return math.nan

    def _f_p05(self, peak: float) -> float:
        """The target of the advice rule under which the risk is 5%."""
        trigger = self._options.b_trigger

        def excess(f: float) -> float:
            return self._long_term.at(f, trigger).risk - _RISK

        if excess(0.0) >= 0:
            fault = f"even without fishing, the risk of being below it is {excess(0.0) + _RISK:.0%}"
            remedy = "Check its value and unit, the stock's recruitment, and any fixed catches."
            raise InputError(Problem("stochastic MSY, b_lim", fault, remedy))
        lower = 0.0
        upper = float(np.nan_to_num(peak, nan=0.2))
        while excess(upper) < 0:
            if upper > _FS[-1] or self._long_term.at(upper, trigger).shortfall > _MOST_SHORTFALL:
                return math.nan
            lower, upper = upper, 1.5 * upper
        return float(brentq(excess, lower, upper, rtol=_TOLERANCE))

    def _notes(self) -> Iterator[str]:
        options = self._options
        points = self.quantities["estimate"]
        members = self._ensemble_draws.members
        yields = {
            CATCH_WORDS[own.reference_points.yield_of] if own.has_discards else "total catch"
            for own in (member.spec.settings for member in members)
        }
        yield (
            f"Results are of the last {KEPT_YEARS} of {options.years} years, with seed "
            f"{self._ensemble_draws.seed}. Yield is {' or '.join(sorted(yields))}. The realised F is the "
            f"target times a lognormal error, with yearly innovations of SD {options.f_sd:g} and "
            f"autocorrelation {options.f_autocorrelation:g}. Blim is {rounded(options.b_lim)}. Only Fp.05 "
            f"has the advice rule, with MSY Btrigger at {rounded(options.b_trigger)}."
        )
        if math.isnan(points["f_msy_unconstrained"]):
            yield as_warning("median yield has no peak at the Fs that can be reached, so Fmsy is only Fp.05.")
        elif points["f_msy"] < points["f_msy_unconstrained"]:
            yield "Fp.05 is below the peak of yield, so it is Fmsy. Fmsy lower gives 95% of its yield."
        elif points["f_msy_upper"] == points["f_p05"]:
            yield "Fmsy upper is held down to Fp.05."
        if math.isnan(points["f_p05"]):
            yield as_warning("no F that can be reached has a risk of 5%, so there is no Fp.05.")
        for name, words, trigger in (("f_msy", "Fmsy", 0.0), ("f_p05", "Fp.05", options.b_trigger)):
            if math.isnan(points[name]):
                continue
            summary = self._long_term.at(float(points[name]), trigger)
            if abs(summary.drift) > _MOST_DRIFT:
                change = (
                    f"median biomass changes by {math.expm1(summary.drift):+.0%} in {KEPT_YEARS // 2} years"
                )
                yield as_warning(f"the stock has not settled at {words}: {change}. Take more years or draws.")
            if summary.shortfall > 0.01:
                yield f"SHORTFALL: at {words}, the F is not reached in {summary.shortfall:.0%} of the years."

    def _for_table(self) -> list[str]:
        """Notes for a decision table that is made beside this result."""
        points = self.quantities["estimate"]
        words = {"f_msy": "Fmsy", "f_msy_lower": "Fmsy lower", "f_msy_upper": "Fmsy upper", "f_p05": "Fp.05"}
        values = ", ".join(
            f"{words[name]} {points[name]:.3g}" for name in words if not math.isnan(points[name])
        )
        return [
            f"Long stochastic projections give {values}. Their assumptions are in stochastic_msy.csv.",
            *(note for note in self.notes if is_warning(note) or note.startswith(SERIOUS)),
        ]

    def _title(self) -> str:
        return f"Stochastic MSY (biomass in {self._ensemble_draws.ensemble._unit_of('biomass')})"

    def __repr__(self) -> str:
        return "\n".join([self._title(), self.quantities.map(rounded).to_string(), *printed(self.notes)])


def _curves(member: Member, options: MSYOptions) -> FittedCurves | None:
    """None where the member keeps its own recruitment, which must then depend on the spawners."""
    projection = member.chunks[0].projection
    if not isinstance(projection, ProjectionModel):
        if options.stock_recruit:
            fault = "a production model has no recruits to fit a curve to"
            raise InputError(Problem(member.name, fault, "Remove stock_recruit."))
        return None
    if options.stock_recruit:
        return FittedCurves.of(member, options.stock_recruit, options.recruitment_years, options.b_lim)
    annual = projection.years.recruitment
    ignores = (annual.from_mean, annual.curve.is_constant)
    if not annual.curve.depends_on_spawners or any(own is not None and own[:, -1].any() for own in ignores):
        fault = "its future recruits do not depend on spawners, so no F could put recruitment at risk"
        remedy = 'Fit a curve to its history, as with stock_recruit = "segmented_at_b_lim" or "segmented".'
        raise InputError(Problem(member.name, fault, remedy))
    return None


def _with_fitted_curves(notes: list[str], member: Member, curves: FittedCurves) -> list[str]:
    """The notes, with one on these curves in place of those on the member's own recruitment."""
    opening = f"{member.name}, future recruitment: "
    replaced = {as_warning(f"{member.name}: {text}") for text in recruitment_cautions(member)}
    return [
        f"{opening}{curves.in_words()}." if note.startswith(opening) else note
        for note in notes
        if note not in replaced
    ]
