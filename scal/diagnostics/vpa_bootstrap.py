"""A VPA's bootstrap: refits to indices that are made from its own residuals. The catch at age stays."""

from __future__ import annotations

import dataclasses

import numpy as np

from scal.diagnostics.refits import Base, converged
from scal.engine import simulation, variants
from scal.engine.prior_centres import has_priors, with_drawn_centres
from scal.inference.batches import Batch, Outcome, Results
from scal.observation.numbers_at_age import NumbersAtAge
from scal.spec.model import Spec
from scal.spec.problems import InputError, Problem
from scal.spec.series import Series


def _fitted(spec: Spec) -> list[tuple[Series, int, slice]]:
    return [item for item in variants.series_rows(spec) if item[0].weight > 0]


def residual_pool(base: Base) -> np.ndarray:
    """The log residuals of all indices, each over its SD and times the root of its series' weight.

    They are centred, and scaled up for the survivors and catchabilities that were estimated from them.
    """
    spec = base.compiled.spec
    comparisons = base.compiled.at(base.x)[1].comparisons
    fitted = _fitted(spec)
    pool = np.concatenate(
        [
            np.sqrt(series.weight) * comparisons[group].residual[rows][series.rows["used"].to_numpy()]
            for series, group, rows in fitted
        ]
    )
    conditional = sum(
        series.table == "indices" and not series.options.catchability for series, _, _ in fitted
    )
    of_variance = sum(
        entry.estimate and not {"sd", "extra_sd", "variance_power"}.isdisjoint(entry.path)
        for entry in spec.entries
    )
    degrees_of_freedom = len(pool) - conditional - (len(base.x) - of_variance)
    if degrees_of_freedom < 1:
        what = f"its {len(pool)} observations leave no residuals to resample"
        raise InputError(Problem(base.model.name, what, "Add indices, or estimate fewer parameters."))
    return (pool - pool.mean()) * np.sqrt(len(pool) / degrees_of_freedom)


def _refit(base: Base, item: tuple[int, int, np.ndarray]) -> Outcome:
    seed, number, pool = item
    compiled = base.compiled
    spec = compiled.spec
    random = np.random.default_rng((seed, number))
    present = compiled.at(base.x)[1]
    if has_priors(spec):
        compiled = with_drawn_centres(spec, simulation.values_at(compiled, base.x), present, random)
    density = compiled.objective.density
    logs = [np.log(comparison.expected) for comparison in present.comparisons]
    for series, group, rows in _fitted(spec):
        sd = present.comparisons[group].sd[rows] / np.sqrt(series.weight)
        logs[group][rows] += series.rows["used"].to_numpy() * sd * random.choice(pool, len(sd))
    groups = tuple(
        dataclasses.replace(group, log_observed=new * np.asarray(group.used))
        if isinstance(group, NumbersAtAge)
        else dataclasses.replace(group, observed=np.exp(new))
        for group, new in zip(density.groups, logs, strict=True)
    )
    return base.refit(compiled.with_density(dataclasses.replace(density, groups=groups)))


def resampled_indices(base: Base, batch: Batch, count: int, seed: int) -> Results[int]:
    pool = residual_pool(base)
    items = {number: (seed, number, pool) for number in range(1, count + 1)}
    return converged(batch.run("Bootstrap", _refit, base, items))
