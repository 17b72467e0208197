"""Selection curves chosen by AIC, with the double bootstrap (Larsen and others 2017)."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any, cast

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

from scal.diagnostics.fit_checks import Wording, optimum_findings
from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Objective
from scal.inference.optimise import MAX_GRADIENT, Point, descend, minimise
from scal.methods.gear_curves import Experiment, combined, compartment_shares
from scal.results.analysis import LIMITS, Analysis
from scal.results.verdict import Finding
from scal.spec.companions.gear_selection import COMPARTMENTS, GearSelection
from scal.spec.entries import Entry
from scal.spec.model import Model
from scal.spec.prior import ObjectiveSettings

_CURVES = {"logistic": [], "richards": ["shape"], "contact_logistic": ["contact"]}
_CURVE_POINTS = 201
# The user sets no priors or bounds of a curve, and its limits come from the bootstrap.
_SIMPLIFY = "Fit a simpler curve, or add hauls."
_WORDING = Wording(
    taking_bounds_as_known="The Hessian's SDs",
    bounds_remedy="Rely on the bootstrap, or fit a simpler curve.",
    gradient_remedy=_SIMPLIFY,
    hessian_remedy=_SIMPLIFY,
    flat_remedy=_SIMPLIFY,
)


def _candidates(settings: GearSelection) -> dict[str, list[str]]:
    """The names of the parameters of each candidate model."""
    if settings.design != "double_grid":
        split = ["split"] if settings.design == "paired_gear" else []
        return {name: ["l50", "sr", *_CURVES[name], *split] for name in settings.curves or _CURVES}
    l50_forms, sr_forms = (
        {f"shared {key}": [key], f"separate {key}": [f"{key}_1", f"{key}_2"]} for key in ("l50", "sr")
    )
    return {
        f"{l50}, {sr}": [*l50_forms[l50], *sr_forms[sr], "contact_1", "contact_2"]
        for l50, sr in itertools.product(l50_forms, sr_forms)
    }


@dataclasses.dataclass(frozen=True)
class _CurveFit:
    objective: Objective
    point: Point
    curvature: Curvature

    @classmethod
    def of(cls, experiment: Experiment, names: list[str]) -> _CurveFit:
        """The best of three starts, since contact and L50 are partly confounded."""
        lengths = experiment.lengths
        span = np.ptp(lengths)
        middle = np.average(lengths, weights=experiment.counts.sum(axis=0))
        ranges = {
            "l50": (middle, (1e-3 * span, lengths.max() + 2 * span)),
            "sr": (span / 5, (span / 200, 5 * span)),
            "shape": (1.0, (0.02, 50.0)),
            "contact": (0.7, (0.0, 1.0)),
            "split": (0.5, (0.01, 0.99)),
        }
        entries = [
            Entry(name, (ranges[kind][0],), True, ranges[kind][1], on_log_scale=kind in ("sr", "shape"))
            for name in names
            for kind in [name.partition("_")[0]]
        ]
        objective = Objective(experiment, entries, {}, ObjectiveSettings())
        free = objective.free
        is_l50 = np.char.startswith(names, "l50")
        box = Box(free.lower, free.upper)
        phases = np.ones(len(names))
        starts = (box.clip(free.start + is_l50 * shift * span) for shift in (0, -0.25, 0.25))
        optima = (minimise(objective, start, box, phases) for start in starts)
        point, curvature = min(optima, key=lambda optimum: optimum[0].value)
        return cls(objective, point, curvature)

    @property
    def box(self) -> Box:
        return Box(self.objective.free.lower, self.objective.free.upper)

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.objective.free.labels, self.objective.free.natural(x).T, strict=True))

    def refit(self, counts: np.ndarray) -> Point:
        objective = self.objective.with_density(dataclasses.replace(self.objective.density, counts=counts))
        every = np.ones(len(self.point.x), dtype=bool)
        point = descend(
            objective, Point.at(objective, self.point.x), self.box, every, None, MAX_GRADIENT / 10
        )
        if point.largest_gradient(self.box) < MAX_GRADIENT:
            return point
        return minimise(objective, point.x, self.box, every)[0]


def analysed(model: Model) -> Analysis:
    settings = cast(GearSelection, model._spec.settings)
    frame = model.data["counts"]
    names = list(COMPARTMENTS[settings.design])
    hauls = pd.factorize(frame.get("haul", pd.Series("", frame.index)))[0]
    lengths, position = np.unique(frame["length"], return_inverse=True)
    measured, raising = np.zeros((2, hauls.max() + 1, len(names), len(lengths)))
    measured[hauls, :, position] = frame[names]
    raising[hauls, :, position] = 1 / frame.reindex(
        columns=[f"{name}_fraction" for name in names], fill_value=1.0
    )
    experiment = Experiment(lengths, np.sum(measured * raising, axis=0), settings.design == "paired_gear")

    fits = {name: _CurveFit.of(experiment, parameters) for name, parameters in _candidates(settings).items()}
    models = pd.DataFrame([{"model": name, **_fit_statistics(experiment, fit)} for name, fit in fits.items()])
    models = models.assign(delta_aic=models["aic"] - models["aic"].min()).sort_values("aic", kind="stable")
    chosen = models.iloc[0]
    best = fits[chosen["model"]]
    free = best.objective.free
    values = best.values(best.point.x)
    sd = best.curvature.sd() * np.where(free.on_log_scale, free.natural(best.point.x), 1.0)
    sd = np.where((sd > 0) & np.isfinite(sd), sd, np.nan)
    message = (
        f"The lowest AIC is that of '{chosen['model']}': deviance {chosen['deviance']:.1f} on "
        f"{chosen['df']} df, P = {chosen['p_value']:.3f}."
    )
    remedy = ""
    if chosen["p_value"] < 0.05:
        remedy = "The curve is wrong, or hauls differ: see the plot, and rely on the bootstrap."
    findings = [
        *optimum_findings(free, best.point, best.curvature, wording=_WORDING),
        Finding("fit", "warn" if remedy else "pass", message, remedy),
    ]

    curve_lengths = np.linspace(0, 1.5 * lengths.max(), _CURVE_POINTS)
    totals = experiment.counts.sum(axis=0)
    cells = {"count": experiment.counts, "share": experiment.counts / np.where(totals > 0, totals, np.nan)}
    cells["expected"] = np.asarray(experiment.shares(values))
    index = pd.MultiIndex.from_product([names, lengths], names=["compartment", "length"])
    tables = {
        "models": models,
        "parameters": pd.DataFrame(
            {"name": free.labels, "estimate": list(values.values()), "hessian_sd": sd}
        ),
        "observed": pd.DataFrame({name: array.ravel() for name, array in cells.items()}, index).reset_index(),
        "curve": pd.DataFrame(
            {"length": curve_lengths, "retention": np.asarray(compartment_shares(values, curve_lengths)[-1])}
        ),
    }
    if settings.replicates:
        points = [
            best.refit(counts) for counts in _resampled(measured, raising, settings.replicates, settings.seed)
        ]
        x = np.array([point.x for point in points if point.largest_gradient(best.box) < MAX_GRADIENT])
        findings.append(_bootstrap_finding(len(x), settings.replicates, len(measured)))
        if len(x):
            drawn = best.values(x)
            tables["draws"] = pd.DataFrame(drawn | _combined_selection(drawn))
            lower, upper = np.quantile(compartment_shares(drawn, curve_lengths[:, None])[-1], LIMITS, axis=1)
            tables["curve"] = tables["curve"].assign(lower=lower, upper=upper)
    else:
        message = "Without a bootstrap, the SDs ignore subsampling and differences between hauls."
        findings.append(Finding("bootstrap", "warn", message, "Give 'replicates'."))
    of_whole_gear = {
        name: draws[0] for name, draws in _combined_selection(best.values(best.point.x[None])).items()
    }
    quantities = {name: (value, error) for (name, value), error in zip(values.items(), sd, strict=True)}
    return Analysis.of(model, findings, quantities | of_whole_gear, tables)


def _combined_selection(values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The whole gear's L50, range and contact, by draw. A curve without contact needs none of them."""
    contacts = [contact for name, contact in values.items() if name.startswith("contact")]
    if not contacts:
        return {}
    selection = jax.device_get(jax.vmap(combined)(dict(values)))
    if len(contacts) > 1:
        selection["contact_combined"] = 1 - (1 - contacts[0]) * (1 - contacts[1])
    return selection


def _fit_statistics(experiment: Experiment, fitted: _CurveFit) -> dict[str, Any]:
    counts = experiment.counts
    size = len(fitted.point.x)
    totals = counts.sum(axis=0)
    deviance = 2 * (fitted.point.value + special.xlogy(counts, counts / np.maximum(totals, 1e-300)).sum())
    df = int(np.count_nonzero(totals) * (len(counts) - 1) - size)
    return {
        "parameters": size,
        "aic": 2 * (fitted.point.value + size),
        "deviance": deviance,
        "df": df,
        "p_value": stats.chi2.sf(deviance, df) if df > 0 else math.nan,
        "converged": fitted.point.largest_gradient(fitted.box) < MAX_GRADIENT,
    }


def _resampled(measured: np.ndarray, raising: np.ndarray, replicates: int, seed: int) -> list[np.ndarray]:
    """Counts for the double bootstrap: hauls drawn with replacement, then the measured fish within each."""
    random = np.random.default_rng(seed)
    flat = measured.reshape(len(measured), -1)
    totals = flat.sum(axis=1)
    resampled = []
    for _ in range(replicates):
        hauls = random.integers(len(flat), size=len(flat))
        fish = random.multinomial(totals[hauls].astype(int), flat[hauls] / np.maximum(totals[hauls, None], 1))
        resampled.append(np.sum(fish.reshape(measured.shape) * raising[hauls], axis=0))
    return resampled


def _bootstrap_finding(used: int, replicates: int, hauls: int) -> Finding:
    message = f"{used} of {replicates} bootstrap fits converged, and give the limits."
    if used < 0.9 * replicates:
        return Finding("bootstrap", "fail", message, "Use a simpler curve.")
    remedy = "With one haul, they leave out differences between hauls." if hauls == 1 else ""
    return Finding("bootstrap", "warn" if remedy else "pass", message, remedy)
