"""How well a posterior predicts its data: replicated observations, and leave-one-out cross-validation."""

from __future__ import annotations

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

from scal.arrays import Array
from scal.diagnostics.recaptures import fitted_rows, tag_weights
from scal.diagnostics.replicates import skipped_without_simulator
from scal.diagnostics.residuals import judged
from scal.diagnostics.yearly import DATE, Summariser, names_by_area, without_idle_season
from scal.engine import simulation, variants
from scal.engine.catchability import CONDITIONAL_SD
from scal.engine.compiled import Compiled
from scal.inference.objective import Program
from scal.observation.groups import grouped_series
from scal.observation.indices import Indices
from scal.results.arviz_bridge import pareto_loo
from scal.results.diagnostics import Check
from scal.results.result import Posterior
from scal.results.verdict import Finding, Status
from scal.spec.problems import listing
from scal.spec.series import Series
from scal.spec.series_checks import has_conditional_sd
from scal.spec.tags import RECAPTURES

_REPLICATES = 300
_MAX_DRAWS = 4000
_BAND = (0.05, 0.5, 0.95)
_PARETO_LIMIT = 0.7


def predictive(posterior: Posterior, seed: int) -> Check:
    if skipped := skipped_without_simulator("posterior predictive", posterior.model._spec):
        return skipped
    compiled = Compiled(posterior.model, for_sampling=True)
    draws = np.concatenate(compiled.draws_of(posterior))
    random = np.random.default_rng(seed)
    fitted = [
        (series, Summariser(series), group, rows)
        for series, group, rows in variants.series_rows(compiled.spec)
        if fitted_rows(series).any()
    ]
    replicated = []
    for x in draws[np.arange(_REPLICATES) * len(draws) // _REPLICATES]:
        outputs = compiled.at(x)[1]
        drawn = simulation.drawn(compiled, x, outputs, outputs, int(random.integers(2**32)))
        replicated.append([summary(drawn[group][rows]) for _, summary, group, rows in fitted])
    tables = [
        summary.occasions.assign(
            observed=summary(series.rows["observed"].to_numpy()),
            **dict(zip(("lower", "median", "upper"), np.quantile(values, _BAND, axis=0), strict=True)),
        )
        for (series, summary, *_), values in zip(fitted, zip(*replicated, strict=True), strict=True)
    ]
    table = without_idle_season(pd.concat(tables, ignore_index=True), compiled.spec)
    is_outside = (table["observed"] < table["lower"] - 1e-9) | (table["observed"] > table["upper"] + 1e-9)
    chances = is_outside.groupby(table["series"]).agg(
        lambda outside: stats.binom.sf(outside.sum() - 1, len(outside), 0.1)
    )
    has_tags = any(series.table == RECAPTURES for series, *_ in fitted)
    values = "indices, means and recaptures" if has_tags else "indices and means"
    finding = judged(
        "posterior predictive",
        chances.astype(float),
        f"{1 - is_outside.mean():.0%} of the {values} lie in their 90% predictive intervals.",
        "Too many values lie outside their 90% predictive intervals in",
        "These data vary more than the model allows.",
    )
    return Check([finding], {"predictive": table}, {"predictive_coverage": float(1 - is_outside.mean())})


def _pointwise(program: Program, x: Array) -> list[tuple[Array, ...]]:
    """By group: each sample's negative log-likelihood, and for lognormal indices what redraws it."""
    values = program.packing.values(x)
    density = program.density
    by_group: list[tuple[Array, ...]] = []
    comparisons = density.comparisons(values, density.history(values))
    for group, comparison in zip(density.groups, comparisons, strict=True):
        if not isinstance(group, Indices) or group.user_density:
            by_group.append((comparison.by_sample,))
            continue
        by_series = comparison.estimates.get(CONDITIONAL_SD, jnp.full(len(group.counts), jnp.nan))
        log_q_sd = jnp.repeat(by_series, np.array(group.counts))
        by_group.append((comparison.by_sample, comparison.residual, comparison.sd, log_q_sd))
    return by_group


def _lognormal_index_densities(
    index: Series, weight: float, errors: Sequence[np.ndarray], random: np.random.Generator
) -> np.ndarray:
    """Log densities by [draw, sample], from the `errors` of `_pointwise`.

    A conditional catchability and SD are drawn too, since otherwise each point is predicted by an estimate
    that it helped to make. `log_q_sd` is NaN unless the catchability has a prior.
    """
    residual, sd, log_q_sd = errors
    used = index.rows["used"].to_numpy()
    shape = (len(sd), 1)
    error = residual * sd
    is_integrated = not index.options.catchability and index.options.conditional == "integrated"
    if has_conditional_sd(index):
        degrees_of_freedom = weight * max(used.sum() - is_integrated, 1)
        sd = sd * np.sqrt(degrees_of_freedom / random.chisquare(degrees_of_freedom, shape))
    if is_integrated:
        under_flat_prior = 1 / np.sqrt(weight * sd**-2 @ used)[:, None]
        log_q_sd = np.where(np.isnan(log_q_sd), under_flat_prior, log_q_sd)
        error = error + random.standard_normal(shape) * log_q_sd
    return stats.norm.logpdf(error, scale=sd)


def _described_samples(series: Series, weight: float) -> pd.DataFrame:
    """`content` is equal in two models only where they fit the same data under the same density."""
    rows = series.rows
    sizes = pd.Series(rows.get("sample_size", 1.0), rows.index).fillna(1.0)
    is_tags = series.table == RECAPTURES
    bins = pd.factorize(rows["fleet"])[0] if is_tags else rows.get("bin", 0)
    checksums = Summariser(series).by_sample(rows["observed"] * (1 + bins) * sizes)
    samples = rows.assign(series=names_by_area(series)).drop_duplicates("sample_number")
    weights = [f"{weight:g}"] * len(samples)
    if is_tags:
        samples["series"] += "." + samples["group"]
        pairs = zip(tag_weights(series, "total_weight"), tag_weights(series, "fleet_weight"), strict=True)
        weights = [f"{of_total:g} {of_fleets:g}" for of_total, of_fleets in pairs]
    content = [
        f"{series.form.identity} {stated} {checksum:.9g}"
        for stated, checksum in zip(weights, checksums, strict=True)
    ]
    return samples[["series", *DATE]].assign(content=content)


def log_likelihoods(posterior: Posterior, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Each fitted sample, and its weighted log density by [chain, draw, sample]."""
    compiled = Compiled(posterior.model.with_settings({"objective.constants": "all"}), for_sampling=True)
    random = np.random.default_rng(seed)
    draws = compiled.draws_of(posterior)
    draws = draws[:, :: math.ceil(draws.shape[0] * draws.shape[1] / _MAX_DRAWS)]
    by_draw = [jax.device_get(compiled.objective.run(_pointwise, x)) for x in np.concatenate(draws)]
    by_group = jax.tree.map(lambda *leaves: np.array(leaves), *by_draw)
    samples = []
    log_densities = []
    for group, arrays in zip(grouped_series(compiled.spec), by_group, strict=True):
        ends = np.cumsum([len(series.samples) for series in group])[:-1]
        by_series = zip(group, *(np.split(array, ends, axis=1) for array in arrays), strict=True)
        for series, negative_log_likelihood, *errors in by_series:
            # A catch all but sets its own F, so nothing would predict it if it were left out.
            if series.table == "catch" or not fitted_rows(series).any():
                continue
            # Under ASPIC's losses the weight is part of the SD.
            weight = series.weight if compiled.spec.settings.loss == "lognormal" else 1.0
            log_density = -negative_log_likelihood
            if errors:
                log_density = _lognormal_index_densities(series, weight, errors, random)
            is_used = Summariser(series).by_sample(1.0) > 0
            if series.table == RECAPTURES:  # no draw expects a recapture in a period without fishing
                is_used &= np.ptp(log_density, axis=0) > 0
            samples.append(_described_samples(series, weight)[is_used])
            log_densities.append(weight * log_density[:, is_used])
    table = without_idle_season(pd.concat(samples, ignore_index=True), compiled.spec)
    return table, np.hstack(log_densities).reshape(*draws.shape[:2], -1)


def loo(posterior: Posterior, seed: int) -> Check:
    samples, values = log_likelihoods(posterior, seed)
    table = samples.join(pareto_loo(values))
    elpd = table["elpd"].sum()
    error = np.sqrt(len(table) * table["elpd"].var())
    bad = table[~(table["pareto_k"] <= _PARETO_LIMIT)].sort_values("pareto_k", ascending=False)
    message = f"PSIS-LOO gives an elpd of {elpd:,.1f} (SE {error:,.1f}) for {len(table)} samples"
    status: Status = "pass" if bad.empty else "warn"
    if len(bad):
        dates = bad["year"].astype(str) + (" season " + bad["season"].astype(str) if "season" in bad else "")
        names = list(bad["series"] + " " + dates + bad["pareto_k"].map(" ({:.1f})".format))
        message += f". Pareto k is above {_PARETO_LIMIT} for {len(bad)}: {listing(names, 3)}"
    remedy = "" if bad.empty else "Those samples sway the fit, and their part of the elpd is too high."
    summary = {"loo": {"elpd": float(elpd), "se": float(error), "high_pareto_k": len(bad)}}
    return Check([Finding("loo", status, f"{message}.", remedy)], {"loo": table}, summary)
