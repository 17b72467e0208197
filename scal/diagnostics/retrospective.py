"""Peels of the last years: Mohn's rho, and how well each predicts the next year (Kell and others 2016)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.diagnostics.chain_checks import MAX_DIVERGENT_SHARE
from scal.diagnostics.refits import Base, converged, failures, named
from scal.diagnostics.user_parts import peeled_term_findings
from scal.diagnostics.yearly import DATE, names_by_area, without_idle_season, yearly
from scal.engine import variants
from scal.engine.compiled import Compiled
from scal.engine.methods import sampling_space
from scal.engine.peels import carried_on, peeled
from scal.inference.batches import Batch, Outcome, Results
from scal.inference.nuts import TARGET_ACCEPTS, Sampler
from scal.observation.group import Comparison
from scal.results.arviz_bridge import chain_diagnostics
from scal.results.diagnostics import Check
from scal.results.verdict import Finding, Status
from scal.spec.layouts import COMPOSITIONS, NUMBERS_AT_AGE
from scal.spec.model import Model, Spec
from scal.spec.next_year import lag, last_year_in_peel
from scal.spec.problems import listing
from scal.spec.series import Series
from scal.spec.tags import RECAPTURES
from scal.spec.vpa import vpa_of

# Hurtado-Ferro and others 2015, for long-lived and for short-lived stocks.
_LONG_LIVED_RHO = (-0.15, 0.20)
_SHORT_LIVED_RHO = (-0.22, 0.30)
_MAX_RHAT = 1.05
INDEX_TABLES = ("indices", NUMBERS_AT_AGE)
"""Those of the hindcast that are indices of abundance."""


def _peel(base: Base, item: tuple[int, int, int]) -> Outcome:
    peel, draws, seed = item
    outcome = base.refit(peeled(base.compiled, base.last_year - peel, base.x)) if peel else base.outcome
    if not draws:
        return outcome
    compiled = peeled(base.compiled, base.last_year - peel, base.x, for_sampling=True)
    density, start, to_working_scale = sampling_space(compiled, outcome["x"])
    sampler = Sampler(density, 4, draws, min(draws, 300), TARGET_ACCEPTS, batch=Batch(is_serial=True))
    chains = sampler.run(start, seed)
    sampled = [compiled.at(x)[1].series for x in np.concatenate(to_working_scale(chains.x))]
    series = {name: np.array([draw[name] for draw in sampled]) for name in base.series_names}
    rhat = chain_diagnostics(series[base.biomass].reshape(4, draws, -1)[..., : -peel or None])["rhat"].max()
    if not (rhat < _MAX_RHAT and chains.statistics["diverging"].mean() < 4 * MAX_DIVERGENT_SHARE):
        raise RuntimeError(f"its chains diverge or disagree (R-hat {rhat:.2f}).")
    return outcome | {f"series:{name}": np.median(values, axis=0) for name, values in series.items()}


def retrospective(base: Base, batch: Batch, peels: int, draws: int = 0, seed: int = 0) -> Check:
    """With `draws` for each of four chains, the peels' series are posterior medians."""
    items = {peel: (peel, draws, seed) for peel in range(peels + 1)}
    results = converged(batch.run("Peels", _peel, base, items))
    findings = failures("retrospective", results) + peeled_term_findings(base.compiled, base.x, peels)
    if 0 not in results or len(results) < 2:
        return Check([*findings, Finding("retrospective", "fail", "There are no peels to compare.")])
    series = base.series(results, "peel").query(f"year + peel <= {base.last_year}")
    rho = {
        name: _mohns_rho(results, name)
        for name, estimates in named(results[0], "series").items()
        if np.all(estimates[-1 - peels : -1] > 0)
    }
    biomass_rho = rho[base.biomass]
    status: Status = "fail"
    if _within(biomass_rho, _LONG_LIVED_RHO):
        status = "pass"
    elif _within(biomass_rho, _SHORT_LIVED_RHO):
        status = "warn"
    method = " by MCMC" if draws else ""
    if (calendar := base.compiled.spec.settings.calendar).year_length < 1:
        method = f" of {calendar.months[0]:g} months each{method}"
    message = (
        f"Mohn's rho for {base.biomass.replace('_', ' ')} is {biomass_rho:+.3f} over {len(results) - 1} peels"
        f"{method}; {_LONG_LIVED_RHO[0]} to {_LONG_LIVED_RHO[1]} is usual for a long-lived stock."
    )
    if "reference_f" in rho:
        message += f" It is {rho['reference_f']:+.3f} for reference_f."
    remedy = ""
    if status != "pass":
        remedy = "Look for a change in reporting, natural mortality, selectivity or catchability."
    skill = _hindcast(base, results)
    return Check(
        [Finding("retrospective", status, message, remedy), *_by_area(base, rho), *findings, *skill.findings],
        {"retrospective": series.reset_index(drop=True), **skill.tables},
        {"mohns_rho": rho, **skill.summary},
    )


def _by_area(base: Base, rho: dict[str, float]) -> list[Finding]:
    """Areas whose errors cancel leave no trace in the total. The limits are for stocks, so it only warns."""
    if not base.biomass_by_area:
        return []
    by_area = {area: rho.get(name) for area, name in base.biomass_by_area.items()}
    values = [
        f"not defined in {area}, which has no spawners" if value is None else f"{value:+.3f} in {area}"
        for area, value in by_area.items()
    ]
    message = f"Mohn's rho is {listing(values, len(values))}."
    if all(value is None or _within(value, _LONG_LIVED_RHO) for value in by_area.values()):
        return [Finding("retrospective by area", "pass", message)]
    remedy = "Look for a change in movement, or in the distribution of recruits."
    return [Finding("retrospective by area", "warn", message, remedy)]


def _mohns_rho(peels: Results[int], quantity: str) -> float:
    """The mean relative difference between each peel and the full fit, in the peel's last year."""
    full = named(peels[0], "series")[quantity]
    differences = [
        named(outcome, "series")[quantity][-1 - peel] / full[-1 - peel] - 1
        for peel, outcome in peels.items()
        if peel
    ]
    return float(np.mean(differences))


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]


def _is_predicted(spec: Spec, series: Series) -> bool:
    """A series that ended years ago is left out: its peels have the other data of long after it."""
    is_catch = series.table == NUMBERS_AT_AGE and series.fleet in spec.settings.fisheries
    is_current = lag(spec, series) <= 1
    return (
        series.weight > 0 and series.table in (*INDEX_TABLES, *COMPOSITIONS) and is_current and not is_catch
    )


def _points(series: Series, comparison: Comparison, rows: slice) -> pd.DataFrame:
    """What is `observed` and `expected`, and the `naive` forecast."""
    if series.table != NUMBERS_AT_AGE:
        points = yearly(series, comparison, rows)
        return points.assign(naive=points.groupby(["series", "season"])["observed"].shift())
    points = series.rows.assign(series=names_by_area(series), expected=comparison.expected[rows])
    points = points[points["used"]]
    points[["observed", "expected"]] = np.log(points[["observed", "expected"]])
    points = points.groupby(["series", *DATE, "age"], as_index=False)[["observed", "expected"]].mean()
    return points.assign(naive=points.groupby(["series", "season", "age"])["observed"].shift())


def _predictions(full_model: Compiled, year: int, x: np.ndarray) -> tuple[list[Comparison], list[Comparison]]:
    """At a peel's estimates: the comparisons with the later observations, and without them."""
    spec = full_model.spec
    if vpa_of(spec.settings):  # its survivors are those of `year`, so only the peel can carry them on
        comparisons = peeled(full_model, year, x).at(x)[1].comparisons
        return comparisons, comparisons
    x = carried_on(full_model, year, x)
    # A withheld composition is scaled to sum to 1 only in the full model.
    with_year = full_model.at(x)[1].comparisons
    if "indices" not in spec.tables:
        return with_year, with_year
    # A conditional catchability must not see the year.
    return with_year, Compiled(Model(variants.observed_until(spec, year))).at(x)[1].comparisons


def _hindcast(base: Base, peels: Results[int]) -> Check:
    """MASE: the error of predictions one year ahead, over that of repeating the last observation.

    Log indices, surveys' log numbers at age and the mean bins of compositions are predicted, under the real
    catch. An F that is a random walk is forecast. The last observation is that of the same season, area and
    age, so it is never one that the peel withholds.
    """
    full_model = base.compiled
    spec = full_model.spec
    predicted = [item for item in variants.series_rows(spec) if _is_predicted(spec, item[0])]
    tables = []
    for peel, outcome in peels.items():
        if not peel:
            continue
        year = base.last_year - peel
        with_year, without_year = _predictions(full_model, year, outcome["x"])
        for series, group, rows in predicted:
            points = _points(series, (without_year if series.table == "indices" else with_year)[group], rows)
            is_next = points["year"] == last_year_in_peel(spec, series, year) + 1
            tables.append(points[is_next & points["naive"].notna()].assign(peel=peel, table=series.table))
    if not sum(map(len, tables)):
        return Check(
            [Finding("hindcast", "warn", "No series has an observation in the years that are peeled.")]
        )
    columns = ["series", "table", "peel", "year", "season", "age", "observed", "expected", "naive"]
    table = without_idle_season(pd.concat(tables, ignore_index=True).filter(columns), spec)
    errors = table[["expected", "naive"]].sub(table["observed"], axis=0).abs().groupby(table["series"]).mean()
    mase = (errors["expected"] / errors["naive"]).replace(np.inf, np.nan).dropna()
    is_index = mase.index.isin(table.loc[table["table"].isin(INDEX_TABLES), "series"])
    judged = mase[is_index] if is_index.any() else mase
    status: Status = "pass"
    if not (judged < 1).all():
        status = "warn" if (judged < 1).any() else "fail"
    message = f"MASE is {listing([f'{value:.2f} for {name}' for name, value in judged.items()])}."
    if RECAPTURES in spec.tables:
        message += " Recaptures are not predicted, as a group's last count is no forecast to compare with."
    remedy = ""
    if status != "pass":
        remedy = "Above 1, the last observation predicts the next better than the model does."
    return Check(
        [Finding("hindcast", status, message, remedy)], {"hindcast": table}, {"mase": mase.to_dict()}
    )
