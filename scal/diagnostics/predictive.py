"""How well a posterior predicts its data: replicated observations, and leave-one-out cross-validation."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

from scal.arrays import Array
from scal.diagnostics.residuals import judged
from scal.diagnostics.yearly import Summariser
from scal.engine import variants
from scal.engine.catchability import CONDITIONAL_SD
from scal.engine.compiled import Compiled
from scal.inference.objective import Program
from scal.observation.groups import grouped_series
from scal.results.arviz_bridge import pareto_loo
from scal.results.diagnostics import Check
from scal.results.result import Posterior
from scal.results.verdict import Finding, Status
from scal.spec.problems import listing
from scal.spec.series import Series

_REPLICATES, _MOST_DRAWS = 300, 4000
_BAND = (0.05, 0.5, 0.95)
_PARETO_LIMIT = 0.7


def predictive(posterior: Posterior, seed: int) -> Check:
    compiled = Compiled(posterior.model, for_sampling=True)
    x, random = np.concatenate(compiled.draws_of(posterior)), np.random.default_rng(seed)
    fitted = [
        (one, Summariser(one), group, rows)
        for one, group, rows in variants.series_rows(compiled.spec)
        if one.weight
    ]
    replicated = []
    for own in x[np.arange(_REPLICATES) * len(x) // _REPLICATES]:
        outputs = compiled.at(own)[1]
        drawn = variants.drawn(compiled, own, outputs, outputs, int(random.integers(2**32)))
        replicated.append([summary(drawn[group][rows]) for _, summary, group, rows in fitted])
    tables = [
        pd.DataFrame(np.quantile(values, _BAND, axis=0).T, columns=["lower", "median", "upper"]).assign(
            series=series.name, year=summary.years, observed=summary(series.rows["observed"].to_numpy())
        )
        for (series, summary, *_), values in zip(fitted, zip(*replicated, strict=True), strict=True)
    ]
    table = pd.concat(tables, ignore_index=True)[["series", "year", "observed", "lower", "median", "upper"]]
    is_outside = (table["observed"] < table["lower"] - 1e-9) | (table["observed"] > table["upper"] + 1e-9)
    chances = is_outside.groupby(table["series"]).agg(
        lambda own: stats.binom.sf(own.sum() - 1, len(own), 0.1)
    )
    finding = judged(
        "posterior predictive",
        chances.astype(float),
        f"{1 - is_outside.mean():.0%} of the yearly indices and means lie in their 90% predictive intervals.",
        "Too many yearly values lie outside their 90% predictive intervals in",
        "These data vary more than the model allows.",
    )
    return Check([finding], {"predictive": table}, {"predictive_coverage": float(1 - is_outside.mean())})


def _pointwise(program: Program, x: Array) -> list[tuple[Array, ...]]:
    values, density = program.packing.values(x), program.density
    by_group: list[tuple[Array, ...]] = []
    comparisons = density.comparisons(values, density.history(values))
    for group, comparison in zip(density.groups, comparisons, strict=True):
        if "catchability" not in comparison.estimates:
            by_group.append((comparison.by_sample,))
            continue
        by_series = comparison.estimates.get(CONDITIONAL_SD, jnp.full(len(group.counts), jnp.nan))
        log_q_sd = jnp.repeat(by_series, np.array(group.counts))
        by_group.append((comparison.by_sample, comparison.residual, comparison.sd, log_q_sd))
    return by_group


def _index_scores(
    series: Series, residual: np.ndarray, sd: np.ndarray, log_q_sd: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """By [draw, sample].

    A conditional catchability and SD are drawn too, or each point would vouch for itself. `log_q_sd` is by
    [draw, sample], and NaN unless the catchability has a prior.
    """
    used, options, shape = series.rows["used"].to_numpy(), series.options, (len(sd), 1)
    error, is_integrated = residual * sd, not options.catchability and options.conditional == "integrated"
    if not options.sd and not series.rows.get("log_sd", pd.Series()).notna().any():
        freedom = series.weight * max(used.sum() - is_integrated, 1)
        sd = sd * np.sqrt(freedom / random.chisquare(freedom, shape))
    if is_integrated:
        under_flat_prior = 1 / np.sqrt(series.weight * sd**-2 @ used)[:, None]
        error = error + random.standard_normal(shape) * np.where(
            np.isnan(log_q_sd), under_flat_prior, log_q_sd
        )
    return -stats.norm.logpdf(error, scale=sd)


def log_likelihoods(posterior: Posterior, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Each fitted sample, and its weighted log density by [chain, draw, sample]."""
    compiled = Compiled(posterior.model.with_settings({"objective.constants": "all"}), for_sampling=True)
    x, random = compiled.draws_of(posterior), np.random.default_rng(seed)
    x = x[:, :: -(-x.shape[0] * x.shape[1] // _MOST_DRAWS)]
    each = [jax.device_get(compiled.objective.run(_pointwise, own)) for own in np.concatenate(x)]

    def scored() -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
        for group, parts in zip(
            grouped_series(compiled.spec), jax.tree.map(lambda *own: np.array(own), *each), strict=True
        ):
            ends = np.cumsum([len(one.samples) for one in group])[:-1]
            for series, scores, *errors in zip(
                group, *(np.split(part, ends, axis=1) for part in parts), strict=True
            ):
                if series.weight and series.rows["used"].any():
                    if getattr(compiled.objective.density, "loss", "lognormal") != "lognormal":
                        series = dataclasses.replace(series, weight=1.0)  # it is in the spread
                    summary, rows = Summariser(series), series.rows
                    scores = _index_scores(series, *errors, random) if errors else scores  # type: ignore[call-arg]
                    mark = summary.by_sample(
                        rows["observed"]
                        * (1 + rows.get("bin", 0))
                        * pd.Series(rows.get("sample_size", 1.0), rows.index).fillna(1.0)
                    )
                    samples = pd.DataFrame({"series": series.name, "year": series.samples["year"].to_numpy()})
                    samples["content"] = [f"{series.likelihood} {series.weight:g} {own:.9g}" for own in mark]
                    is_used = summary.by_sample(1.0) > 0
                    yield samples[is_used], -series.weight * scores[:, is_used]

    samples, values = zip(*scored(), strict=True)
    return pd.concat(samples, ignore_index=True), np.hstack(values).reshape(*x.shape[:2], -1)


def loo(posterior: Posterior, seed: int) -> Check:
    samples, values = log_likelihoods(posterior, seed)
    table = samples.join(pareto_loo(values))
    elpd, error = table["elpd"].sum(), np.sqrt(len(table) * table["elpd"].var())
    bad = table[~(table["pareto_k"] <= _PARETO_LIMIT)].sort_values("pareto_k", ascending=False)
    message = f"PSIS-LOO gives an elpd of {elpd:,.1f} (SE {error:,.1f}) for {len(table)} samples"
    status: Status = "pass" if bad.empty else "warn"
    if len(bad):
        names = [f"{row.series} {row.year} ({row.pareto_k:.1f})" for row in bad.itertuples()]
        message += f". Pareto k is above {_PARETO_LIMIT} for {len(bad)}: {listing(names, 3)}"
    remedy = "Those samples sway the fit, and their part of the elpd is too high." * bool(len(bad))
    summary = {"loo": {"elpd": float(elpd), "se": float(error), "high_pareto_k": len(bad)}}
    return Check([Finding("loo", status, f"{message}.", remedy)], {"loo": table}, summary)
