"""The rows of ICES's catch options table. Each is one F or catch for all draws, solved at their medians."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq

from scal.advice.controls import Catch, F, Scheduled
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.rules import ICES
from scal.results.formatting import rounded
from scal.spec.notes import as_warning

ADVICE = "MSY approach"
_TOLERANCE = 1e-7
_DOUBLINGS = 12


class CatchOptions:
    def __init__(self, ensemble_draws: EnsembleDraws, rule: ICES) -> None:
        self._ensemble_draws = ensemble_draws
        self._rule = rule
        self._year = ensemble_draws.first_year
        self._under = functools.cache(self._projected)
        self.notes: list[str] = []
        self.rows: dict[str, Catch | F] = dict(self._rows())

    def _projected(self, f: float) -> tuple[float, float, bool]:
        """Median spawning biomass in the advice year and the next, and whether most draws fall short of F."""
        ensemble_draws = self._ensemble_draws
        records = [own.record[-2:] for own in ensemble_draws.trajectories("trial", Scheduled(F(f)), 2)]

        def median(quantity: str, year: int) -> float:
            return ensemble_draws.median(
                1.0 * ensemble_draws.by_draw([own[year][quantity] for own in records])
            )

        return median("spawning_biomass", 0), median("spawning_biomass", 1), median("is_short", 0) > 0

    def _f_leaving(self, biomass: Callable[[float], float]) -> float | None:
        """The F under which next year's spawning biomass is `biomass(F)`. None if there is none."""

        def excess(f: float) -> float:
            return self._under(f)[1] - biomass(f)

        if excess(0.0) < 0:
            return None
        lower, upper = 0.0, self._rule.f_msy
        for _ in range(_DOUBLINGS):
            if excess(upper) <= 0:
                return float(brentq(excess, lower, upper, xtol=_TOLERANCE))
            if self._under(upper)[2]:
                break
            lower, upper = upper, 2 * upper
        return None

    def _reduced(self, f: float) -> float:
        """Times spawning biomass over the trigger. Spawning after the first day depends on the result."""
        trigger = self._rule.b_trigger
        if self._under(f)[0] >= trigger:
            return f
        return float(brentq(lambda own: own - f * self._under(own)[0] / trigger, 0.0, f, xtol=_TOLERANCE))

    def _advised_f(self) -> float:
        rule = self._rule
        f = self._reduced(rule.f_msy)
        now, following, _ = self._under(f)
        state = f"Median spawning biomass in {self._year}, {rounded(now)}, is"
        trigger = f"MSY Btrigger, {rounded(rule.b_trigger)}"
        if f == rule.f_msy:
            self.notes.append(f"{state} not below {trigger}, so the rule gives Fmsy, {f:.3g}.")
        else:
            self.notes.append(f"{state} below {trigger}, so the rule reduces Fmsy in proportion, to {f:.3g}.")
        if (limit := rule.b_lim) is None:
            self.notes.append(as_warning("there is no b_lim, so the advice is not checked against Blim."))
        elif following < limit:
            f = self._f_leaving(lambda _: limit) or 0.0
            outcome = f"the F that reaches it, {f:.3g}" if f else "zero catch, as no F reaches it"
            self.notes.append(
                f"That would leave the stock below Blim in {self._year + 1}, so the advice is {outcome}."
            )
        return f

    def _rows(self) -> Iterator[tuple[str, Catch | F]]:
        rule = self._rule
        yield ADVICE, F(self._advised_f())
        if rule.f_lower and (reduced := self._reduced(rule.f_lower)) < rule.f_lower:
            yield "F = Fmsy lower x SSB / MSY Btrigger", F(reduced)
        fs = {"0": 0.0, "Fmsy lower": rule.f_lower, "Fmsy": rule.f_msy, "Fmsy upper": rule.f_upper}
        fs |= {"Fpa": rule.f_pa, "Flim": rule.f_lim}
        fs[f"F in {self._year - 1}"] = self._ensemble_draws.median(
            year_before(self._ensemble_draws, "reference_f")
        )
        yield from ((f"F = {name}", F(f)) for name, f in fs.items() if f is not None)
        levels = {"Blim": rule.b_lim, "Bpa": rule.b_pa, "MSY Btrigger": rule.b_trigger}
        targets: dict[str, Callable[[float], float]] = {
            name: functools.partial(_constant, level) for name, level in levels.items() if level
        }
        targets[f"SSB in {self._year}"] = lambda f: self._under(f)[0]
        for name, biomass in targets.items():
            row = f"SSB in {self._year + 1} = {name}"
            if (f := self._f_leaving(biomass)) is not None:
                yield row, F(f)
            else:
                why = "even without fishing" if self._under(0.0)[1] < biomass(0.0) else "at any allowed F"
                self.notes.append(f"There is no row '{row}', as that is not reached {why}.")
        if rule.last_tac is not None:
            yield f"Catch = TAC of {self._year - 1}", Catch(rule.last_tac)


def _constant(level: float, _: float) -> float:
    return level


def year_before(ensemble_draws: EnsembleDraws, quantity: str) -> np.ndarray:
    """By draw, in the year before the alternatives begin."""
    return ensemble_draws.by_draw(
        [
            start.record[-1][quantity] if start.record else start.member.series[quantity][:, -1]
            for start in ensemble_draws.interim.trajectories
        ]
    )
