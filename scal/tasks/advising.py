"""`reference_points`, `stochastic_msy`, `project` and `decision_table`.

Each takes a fit, a posterior, a run folder or an ensemble, and never refits. They share these arguments:

- `settings` changes keys of [projection] and [reference_points]: one dictionary, or one for each member.
- `draws` is the number for each member: by default all of a posterior's, or 4,000 of a fit's normal
  approximation.
- `deterministic` takes the optimum alone, with recruitment at its expected value.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from scal.advice import layouts
from scal.advice.catch_options import CatchOptions
from scal.advice.changes import Changes
from scal.advice.controls import named_alternatives
from scal.advice.ensemble import Source
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.ices_layout import catch_options
from scal.advice.msy_options import MSYOptions
from scal.advice.risks import Event
from scal.advice.rows import Rows, listed_catches
from scal.advice.rules import ICES, ThirtyTwenty
from scal.advice.stochastic_msy import StochasticMSY
from scal.advice.summaries import Projection, ReferencePoints, require_horizon
from scal.advice.table import DecisionTable
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.section import checked

LAYOUTS = ("risks", "iphc", "states", "kobe", "ices")
Policy: TypeAlias = ThirtyTwenty | ICES | None


def reference_points(
    source: Source,
    *,
    spr: Iterable[float] = (0.4,),
    depletion: Iterable[float] = (0.4,),
    settings: Changes = None,
    draws: int | None = None,
    seed: int = 0,
    deterministic: bool = False,
) -> ReferencePoints:
    """Reference points for every draw, with the equilibrium at each share of `spr` and `depletion`."""
    return ReferencePoints(EnsembleDraws(source, settings, draws, seed, deterministic), spr, depletion)


def stochastic_msy(
    source: Source,
    *,
    b_lim: float,
    b_trigger: float,
    stock_recruit: str | Sequence[str] | None = None,
    recruitment_years: Sequence[int] | None = None,
    f_sd: float = 0.212,
    f_autocorrelation: float = 0.423,
    years: int = 200,
    parameters: str = "draws",
    settings: Changes = None,
    draws: int = 1000,
    seed: int = 0,
) -> StochasticMSY:
    """ICES's Fmsy, its range and Fp.05, from the last 50 of `years` at each of many Fs.

    `stock_recruit` names curves to fit to the run's `recruitment_years`, in place of its own recruitment.
    The realised F has a lognormal error, whose yearly innovations have the SD `f_sd`.
    """
    arguments = {name: value for name, value in locals().items() if name in MSYOptions.model_fields}
    return msy_of(source, checked(MSYOptions, arguments, "stochastic_msy"), settings, seed)


def msy_of(source: Source, options: MSYOptions, settings: Changes, seed: int) -> StochasticMSY:
    at_optimum = options.parameters == "optimum"
    return StochasticMSY(EnsembleDraws(source, settings, options.draws, seed, False, at_optimum), options)


def project(
    source: Source,
    alternatives: Any,
    *,
    years: int = 3,
    settings: Changes = None,
    draws: int | None = None,
    seed: int = 0,
    deterministic: bool = False,
) -> Projection:
    """Take every draw through `years` of fishing under each alternative, with the same random recruitment.

    `alternatives` is a list, or a dictionary by name, of total catches and of the objects in `scal.rules`.
    """
    require_horizon(years)
    if not (rows := named_alternatives(alternatives)):
        raise InputError(
            Problem("alternatives", "there are none", "Give a catch, or an object of scal.rules.")
        )
    ensemble_draws = EnsembleDraws(source, settings, draws, seed, deterministic)
    return ensemble_draws.with_one_split(rows.values(), lambda: Projection(ensemble_draws, rows, years))


def decision_table(
    source: Source,
    *,
    catch: Any = None,
    alternatives: Any = None,
    years: int = 3,
    layout: str = "risks",
    policy: Policy = None,
    risks: Mapping[str, Event] | None = None,
    settings: Changes = None,
    draws: int | None = None,
    seed: int = 0,
    deterministic: bool = False,
) -> DecisionTable:
    """The risks of each `catch` and of any other `alternatives`, or else of multiples of the last catch.

    Among the catches may be "no_removals", "no_directed_fishery", "status_quo", "same_spr" and, with a
    `policy`, "blue_line". `layout` is "risks", "states", "kobe", or with a policy of their kind, "iphc" or
    "ices". `risks` are the user's events, by name.
    """
    require_layout(layout, years, policy, risks)
    ensemble_draws = EnsembleDraws(source, settings, draws, seed, deterministic)
    return table_of(ensemble_draws, catch, alternatives, years, layout, policy, risks)


def require_layout(layout: str, years: int, policy: Policy, risks: Mapping[str, Event] | None) -> None:
    require_horizon(years)
    layouts.user_columns(risks)
    if layout not in LAYOUTS:
        raise InputError(Problem("layout", f"there is no layout '{layout}'", suggest(str(layout), LAYOUTS)))
    if (layout == "ices") != isinstance(policy, ICES):
        fault = 'the layout "ices" and a policy of the kind rules.ICES go together'
        raise InputError(Problem("policy", fault, "Give both, or put the rule among the alternatives."))
    if not isinstance(policy, ThirtyTwenty | ICES) and (layout == "iphc" or policy is not None):
        raise InputError(
            Problem("policy", "this needs the IPHC's kind of policy", "Give a ThirtyTwenty rule.")
        )
    if risks is not None and layout in ("states", "kobe"):
        raise InputError(
            Problem("risks", f"the layout '{layout}' has no place for them", "Use another layout.")
        )


def table_of(
    ensemble_draws: EnsembleDraws,
    catch: Any,
    alternatives: Any,
    years: int,
    layout: str,
    policy: Policy,
    risks: Mapping[str, Event] | None,
) -> DecisionTable:
    alternatives = None if alternatives is None else named_alternatives(alternatives)
    catches = listed_catches(catch)
    if isinstance(policy, ICES):
        ensemble_draws.use_relative_f()
        options = CatchOptions(ensemble_draws, policy)
        listed = Rows(ensemble_draws, None).listed(catches or [], alternatives, False, first=options.rows)
        return catch_options(Projection(ensemble_draws, listed, years), policy, risks, options.notes)

    def projected() -> tuple[Rows, Projection]:
        rows = Rows(ensemble_draws, policy)
        listed = rows.listed(catches, alternatives, with_special=layout == "iphc")
        return rows, Projection(ensemble_draws, listed, years)

    rows, projection = ensemble_draws.with_one_split(
        [*(catches or ()), *(alternatives or {}).values()], projected
    )
    if policy and layout != "iphc" and not rows.uses_policy:
        projection.notes += ('The policy is not used: it serves the layout "iphc" and the row "blue_line".',)
    if layout == "iphc" and policy:
        return layouts.iphc(projection, policy, rows.first_day, risks)
    if layout == "risks":
        return layouts.risk_table(projection, risks)
    return layouts.kobe(projection) if layout == "kobe" else layouts.states_of_nature(projection)
