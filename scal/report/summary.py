"""The first page of a report, for managers."""

from __future__ import annotations

import math

import pandas as pd

from scal.report import status
from scal.report.canvas import calendar_of, step_name, units
from scal.report.sheet import Block, notes, table
from scal.report.yearly_tables import interval, main_series
from scal.results.result import Fit, Posterior, biomass_name, definitions, fit_of, spawning_unit
from scal.spec.notes import as_warning
from scal.spec.state_entries import recent_years, recruits_walk

_RECENT_YEARS = 5
_F_MEASURES = {
    "apical": "that of the most fished age",
    "sum": "the sum of the fisheries' fully selected Fs",
    "biomass_rate": "the dead catch over the summary biomass",
    "numbers_rate": "the number killed over the number at the summary ages",
    "mean": "the mean over ages {} to {}",
    "mean_by_numbers": "the mean over ages {} to {}, weighted by numbers",
}


def short(value: float) -> str:
    """Three significant digits."""
    if not math.isfinite(value):
        return "-"
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def when(result: Fit | Posterior, later: int = 0) -> str:
    return f"{'' if step_name(result) == 'year' else 'time step '}{status.last_year(result) + later}"


def warnings(result: Fit | Posterior) -> list[str]:
    """What a reader must know before any number."""
    fit = fit_of(result)
    lines = []
    if not fit.optimised:
        lines.append("NOT FITTED: these are the results at given values of the parameters.")
    verdicts = {"fit" if fit.optimised else "evaluation": fit.verdict}
    if isinstance(result, Posterior):
        verdicts[result._noun.lower()] = result.verdict
    for name, verdict in verdicts.items():
        if failed := dict.fromkeys(own.check for own in verdict.findings if own.status == "fail"):
            lines.append(
                f"NOT CONVERGED: the {name} fails its checks of {', '.join(failed)}. "
                "Do not use these results for advice."
            )
    findings = result.diagnostics.verdict.findings if result.diagnostics else ()
    if failed := dict.fromkeys(own.check for own in findings if own.status == "fail"):
        lines.append(f"FAILED DIAGNOSTICS: {', '.join(failed)}. The intervals do not allow for that.")
    return lines


def _with_interval(row: pd.Series, unit: str = "") -> str:
    """A `unit` of % is for a share."""
    estimate, lower, upper = (
        short(value * (100 if unit == "%" else 1)) for value in row[["estimate", "lower", "upper"]]
    )
    return estimate + unit + (f" (95% interval {lower} to {upper})" if row["sd"] > 0 else "")


def sentences(result: Fit | Posterior) -> list[str]:
    def last(quantity: str) -> pd.Series:
        return status.series_of(result, quantity).loc[status.last_year(result)]

    stock = biomass_name(result.model)
    has_ages = result.model._spec.settings.has_ages
    unit = spawning_unit(result.model)
    subject, unit = (unit, "") if unit == "spawning output" else (stock.replace("_", " "), f" {unit}")
    lines = [
        f"{subject.capitalize()} in {when(result)} was {_with_interval(last(stock), unit)}.",
        f"That is {_with_interval(last('depletion'), '%')} of "
        f"{'its unfished level' if has_ages else 'the carrying capacity'}.",
        f"The model's landings were {short(last('landings')['estimate'])} {units(result)['biomass']}, "
        f"and fishing mortality (F) was {_with_interval(last(status.f_name(result)))}.",
    ]
    if has_ages:
        lines.append(
            f"Such fishing leaves {short(100 * last('spr')['estimate'])}% of the spawning that a recruit "
            "would give without it. That share is the spawning potential ratio (SPR)."
        )
    return lines


def _chance(share: float) -> str:
    return "<1%" if share < 0.005 else ">99%" if share > 0.995 else f"{share:.0%}"


def _status_table(result: Fit | Posterior) -> list[Block]:
    rows = status.final_status(result)
    if rows.empty:
        return [notes(["The model has no target and no meaningful MSY, so no status is given."])]
    shown = pd.DataFrame(
        {
            f"Ratio in {when(result)}": rows["estimate"].map("{:.2f}".format),
            "Position": rows["estimate"].map(
                lambda value: "below" if value < 1 else "above" if value > 1 else "-"
            ),
        }
    )
    if rows["sd"].notna().any():
        shown["95% interval"] = interval(rows, "{:.2f}".format)
    if rows["below"].notna().all():
        shown["Chance that it is below"] = rows["below"].map(_chance)
    blocks = [table(shown, rows.reset_index(names="ratio"), "status", result)]
    if not status.msy_has_meaning(result):
        blocks.append(notes(["MSY has no meaning for this model, so there is no status against it."]))
    if fit_of(result).optimised and rows["sd"].isna().all():
        blocks.append(
            notes(["These ratios are at the optimum. scal decide or scal sample gives their intervals."])
        )
    return blocks


def _calendar_notes(fit: Fit) -> list[str]:
    calendar = calendar_of(fit)
    months = ", ".join(f"{length:g}" for length in calendar.months)
    if calendar.year_length < 1:
        return [
            f"The time step is {months} months. Dates and ages count those steps, and catches, yields and "
            "the Fs of the plots and main results are for one step."
        ]
    return [f"The year has {calendar.count} seasons, of {months} months."] if calendar.count > 1 else []


def _recruitment_notes(fit: Fit) -> list[str]:
    spec = fit.model._spec
    if spec.settings.has_ages and spec.settings.recruitment.form == "past":
        return [
            "A VPA has no unfished level. Depletion and the reference points take its mean recruits instead."
        ]
    if not recruits_walk(spec.settings):
        return []
    years = recent_years(spec.settings, spec.years)
    return [
        "Recruitment is a random walk, which has no unfished level. Depletion and the reference points take "
        f"the mean recruits of {years[0]} to {years[-1]} in its place."
    ]


def conventions(fit: Fit) -> list[str]:
    """What the main results are, where the model's settings decide that."""
    settings = fit.model._spec.settings
    points = settings.reference_points
    lines = [*_calendar_notes(fit), *_recruitment_notes(fit)]
    if settings.has_ages:
        lines.append(f"F is {_F_MEASURES[points.f].format(*points.f_ages or ())}.")
    lines += definitions(fit.model)
    if points.biomass_limit:
        lines.append(f"The biomass limit is {100 * points.biomass_limit:g}% of unfished.")
    if points.msy_proxy:
        lines.append(f"MSY is taken to be at {status.POINTS[points.msy_proxy]}.")
    return lines


def _cautions(result: Fit | Posterior) -> list[str]:
    """The first warning of the verdicts, and the names of the others. The status has that on MSY."""
    verdicts = [own.verdict for own in (fit_of(result), result, result.diagnostics) if own]
    found = {own.check: own for one in verdicts for own in one.findings if own.status == "warn"}
    found.pop("msy", None)
    if not found:
        return []
    first, *others = found
    more = f" The verdict also has warnings on {', '.join(others)}." if others else ""
    return [as_warning(found[first].message + more)]


def _basis(result: Fit | Posterior) -> str:
    fit = fit_of(result)
    lines = [f"Fit: {fit.verdict.headline}", *conventions(fit)]
    if isinstance(result, Posterior):
        lines.append(f"The numbers on this page are {result._noun.lower()} medians.")
    if fit.optimised:
        lines.append("Intervals take the model and its fixed values as true.")
    if not result.diagnostics:
        lines.append("No diagnostics have been run.")
    return " ".join(lines)


def summary_blocks(result: Fit | Posterior, figure: Block) -> list[Block]:
    recent = main_series(result, is_brief=True)[0].loc[: status.last_year(result)].tail(_RECENT_YEARS)
    return [
        notes(warnings(result)),
        {"text": " ".join(sentences(result))},
        *_status_table(result),
        figure,
        table(recent),
        notes([*_cautions(result), _basis(result)]),
    ]
