"""Peels of the last years: Mohn's rho, and how well each predicts the next year (Kell and others 2016)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.diagnostics.chain_checks import MAX_DIVERGENT_SHARE
from scal.diagnostics.refits import Base, converged, failures, named
from scal.diagnostics.yearly import yearly
from scal.engine import variants
from scal.engine.compiled import Compiled
from scal.engine.production_sampling import sampling_space
from scal.inference.batches import Batch, Outcome, Results
from scal.inference.nuts import TARGET_ACCEPTS, Sampler
from scal.results.arviz_bridge import chain_diagnostics
from scal.results.diagnostics import Check
from scal.results.verdict import Finding, Status
from scal.spec.layouts import COMPOSITIONS
from scal.spec.model import Model
from scal.spec.problems import listing

# Hurtado-Ferro and others 2015, for long-lived and for short-lived stocks.
_USUAL_RHO, _WIDEST_RHO = (-0.15, 0.20), (-0.22, 0.30)
_MOST_RHAT = 1.05


def _peel(base: Base, item: tuple[int, int, int]) -> Outcome:
    peel, draws, seed = item
    compiled = variants.peeled(base.compiled, base.last_year - peel, base.x)
    outcome = base.refit(compiled)
    if not draws:
        return outcome
    compiled = variants.peeled(base.compiled, base.last_year - peel, base.x, for_sampling=True)
    density, start, back = sampling_space(compiled, outcome["x"])
    sampler = Sampler(density, 4, draws, min(draws, 300), TARGET_ACCEPTS, batch=Batch(is_serial=True))
    chains = sampler.run(start, seed)
    sampled = [compiled.at(x)[1].series for x in np.concatenate(back(chains.x))]
    series = {name: np.array([own[name] for own in sampled]) for name in base.followed}
    rhat = chain_diagnostics(series[base.biomass].reshape(4, draws, -1)[..., : -peel or None])["rhat"].max()
    if not (rhat < _MOST_RHAT and chains.statistics["diverging"].mean() < 4 * MAX_DIVERGENT_SHARE):
        raise RuntimeError(f"its chains diverge or disagree (R-hat {rhat:.2f}).")
    return outcome | {f"series:{name}": np.median(own, axis=0) for name, own in series.items()}


def retrospective(base: Base, batch: Batch, peels: int, draws: int = 0, seed: int = 0) -> Check:
    """With `draws` for each of four chains, the peels' series are posterior medians."""
    items = {peel: (peel, draws, seed) for peel in range(peels + 1)}
    results = converged(batch.run("Peels", _peel, base, items))
    findings = failures("retrospective", results)
    if 0 not in results or len(results) < 2:
        return Check([*findings, Finding("retrospective", "fail", "There are no peels to compare.")])
    series = base.series(results, "peel").query(f"year + peel <= {base.last_year}")
    rho = {
        name: float(
            np.mean(
                [named(own, "series")[name][-1 - n] / whole[-1 - n] - 1 for n, own in results.items() if n]
            )
        )
        for name, whole in named(results[0], "series").items()
        if np.all(whole[-1 - peels : -1] > 0)
    }
    own = rho[base.biomass]
    status: Status = "pass" if _within(own, _USUAL_RHO) else "warn" if _within(own, _WIDEST_RHO) else "fail"
    message = (
        f"Mohn's rho for {base.biomass.replace('_', ' ')} is {own:+.3f} over {len(results) - 1} peels"
        f"{' by MCMC' * bool(draws)}; {_USUAL_RHO[0]} to {_USUAL_RHO[1]} is usual for a long-lived stock."
    )
    remedy = "Look for a change in reporting, natural mortality, selectivity or catchability." * (
        status != "pass"
    )
    skill = _hindcast(base, results)
    return Check(
        [Finding("retrospective", status, message, remedy), *findings, *skill.findings],
        {"retrospective": series.reset_index(drop=True), **skill.tables},
        {"mohns_rho": rho, **skill.summary},
    )


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]


def _hindcast(base: Base, peels: Results[int]) -> Check:
    """Log indices and mean bins, one year ahead under the real catch, against last time's value (MASE)."""
    whole, tables = base.compiled, []
    for peel, outcome in peels.items():
        if not peel:
            continue
        year = base.last_year - peel
        x = variants.carried_on(whole, year, outcome["x"])
        blind = Compiled(Model(variants.observed_until(whole.spec, year))).at(x)[1].comparisons
        seeing = whole.at(x)[1].comparisons  # only there is a withheld composition scaled to sum to 1
        for series, group, rows in variants.series_rows(whole.spec):
            if series.weight and series.table in ("indices", *COMPOSITIONS):
                points = yearly(series, (blind if series.table == "indices" else seeing)[group], rows)
                points = points.assign(naive=points["observed"].shift(), peel=peel, table=series.table)
                tables.append(points[(points["year"] == year + 1) & points["naive"].notna()])
    if not sum(map(len, tables)):
        return Check(
            [Finding("hindcast", "warn", "No series has an observation in the years that are peeled.")]
        )
    table = pd.concat(tables, ignore_index=True)[
        ["series", "table", "peel", "year", "observed", "expected", "naive"]
    ]
    errors = table[["expected", "naive"]].sub(table["observed"], axis=0).abs().groupby(table["series"]).mean()
    mase = (errors["expected"] / errors["naive"]).replace(np.inf, np.nan).dropna()
    judged = mase.filter(regex=r"^index\.") if mase.index.str.startswith("index.").any() else mase
    status: Status = "pass" if (judged < 1).all() else "warn" if (judged < 1).any() else "fail"
    message = f"MASE is {listing([f'{value:.2f} for {name}' for name, value in judged.items()])}."
    remedy = "Above 1, the last observation predicts the next better than the model does." * (
        status != "pass"
    )
    return Check(
        [Finding("hindcast", status, message, remedy)], {"hindcast": table}, {"mase": mase.to_dict()}
    )
