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

from scal.diagnostics.fit_checks import MAX_GRADIENT, optimum_findings
from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Objective
from scal.inference.optimise import Point, descend, minimise
from scal.methods.gear_curves import Experiment, combined, fates
from scal.results.analysis import LIMITS, Analysis
from scal.results.verdict import Finding
from scal.spec.companions.gear_selection import COMPARTMENTS, GearSelection
from scal.spec.entries import Entry
from scal.spec.model import Model
from scal.spec.prior import ObjectiveSettings

_CURVES = {"logistic": [], "richards": ["shape"], "contact_logistic": ["contact"]}
_CURVE_POINTS = 201


def _candidates(settings: GearSelection) -> dict[str, list[str]]:
    """The parameters of each."""
    if settings.design != "double_grid":
        split = ["split"] * (settings.design == "paired_gear")
        return {name: ["l50", "sr", *_CURVES[name], *split] for name in settings.curves or _CURVES}
    ways = [{f"shared {key}": [key], f"separate {key}": [f"{key}_1", f"{key}_2"]} for key in ("l50", "sr")]
    return {
        f"{a}, {b}": [*ways[0][a], *ways[1][b], "contact_1", "contact_2"] for a, b in itertools.product(*ways)
    }


@dataclasses.dataclass(frozen=True)
class _Fitted:
    objective: Objective
    point: Point
    curvature: Curvature

    @classmethod
    def of(cls, experiment: Experiment, names: list[str]) -> _Fitted:
        """The best of a few starts, since contact and L50 can trade against each other."""
        lengths, totals = experiment.lengths, experiment.counts.sum(axis=0)
        span, middle = np.ptp(lengths), np.average(lengths, weights=totals)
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
        free, is_l50 = objective.free, np.char.startswith(names, "l50")
        box, first = Box(free.lower, free.upper), np.ones(len(names))
        starts = (box.clip(free.start + is_l50 * shift * span) for shift in (0, -0.25, 0.25))
        return cls(
            objective,
            *min((minimise(objective, own, box, first) for own in starts), key=lambda own: own[0].value),
        )

    @property
    def box(self) -> Box:
        return Box(self.objective.free.lower, self.objective.free.upper)

    def values(self, x: np.ndarray) -> dict[str, Any]:
        return dict(zip(self.objective.free.labels, self.objective.free.natural(x).T, strict=True))

    def again(self, counts: np.ndarray) -> Point:
        objective = self.objective.with_density(dataclasses.replace(self.objective.density, counts=counts))
        every = np.ones(len(self.point.x), dtype=bool)
        point = descend(
            objective, Point.at(objective, self.point.x), self.box, every, None, MAX_GRADIENT / 10
        )
        return (
            point
            if point.largest_gradient(self.box) < MAX_GRADIENT
            else minimise(objective, point.x, self.box, every)[0]
        )


def analysed(model: Model) -> Analysis:
    settings, frame = cast(GearSelection, model._spec.settings), model.data["counts"]
    names, hauls = (
        list(COMPARTMENTS[settings.design]),
        pd.factorize(frame.get("haul", pd.Series("", frame.index)))[0],
    )
    lengths, position = np.unique(frame["length"], return_inverse=True)
    measured, raising = np.zeros((2, hauls.max() + 1, len(names), len(lengths)))
    measured[hauls, :, position] = frame[names]
    raising[hauls, :, position] = 1 / frame.reindex(
        columns=[f"{name}_fraction" for name in names], fill_value=1.0
    )
    experiment = Experiment(lengths, np.sum(measured * raising, axis=0), settings.design == "paired_gear")

    fits = {name: _Fitted.of(experiment, own) for name, own in _candidates(settings).items()}
    models = pd.DataFrame([{"model": name, **_scores(experiment, own)} for name, own in fits.items()])
    models = models.assign(delta_aic=models["aic"] - models["aic"].min()).sort_values("aic", kind="stable")
    chosen = models.iloc[0]
    best = fits[chosen["model"]]
    free, values = best.objective.free, best.values(best.point.x)
    sd = best.curvature.sd() * np.where(free.on_log_scale, free.natural(best.point.x), 1.0)
    sd = np.where((sd > 0) & np.isfinite(sd), sd, np.nan)
    message = (
        f"The lowest AIC is that of '{chosen['model']}': deviance {chosen['deviance']:.1f} on "
        f"{chosen['df']} df, P = {chosen['p_value']:.3f}."
    )
    remedy = "The curve is wrong, or hauls differ: see the plot, and rely on the bootstrap." * bool(
        chosen["p_value"] < 0.05
    )
    findings = [
        *map(_for_gear, optimum_findings(free, best.point, best.curvature)),
        Finding("fit", "warn" if remedy else "pass", message, remedy),
    ]

    shown = np.linspace(0, 1.5 * lengths.max(), _CURVE_POINTS)
    totals = experiment.counts.sum(axis=0)
    cells = {"count": experiment.counts, "share": experiment.counts / np.where(totals > 0, totals, np.nan)}
    cells["expected"] = np.asarray(experiment.shares(values))
    index = pd.MultiIndex.from_product([names, lengths], names=["compartment", "length"])
    tables = {
        "models": models,
        "parameters": pd.DataFrame(
            {"name": free.labels, "estimate": list(values.values()), "hessian_sd": sd}
        ),
        "observed": pd.DataFrame({name: own.ravel() for name, own in cells.items()}, index).reset_index(),
        "curve": pd.DataFrame({"length": shown, "retention": np.asarray(fates(values, shown)[-1])}),
    }
    if settings.replicates:
        points = [
            best.again(own) for own in _resampled(measured, raising, settings.replicates, settings.seed)
        ]
        x = np.array([own.x for own in points if own.largest_gradient(best.box) < MAX_GRADIENT])
        findings.append(_bootstrap_finding(len(x), settings.replicates, len(measured)))
        if len(x):
            drawn = best.values(x)
            tables["draws"] = pd.DataFrame(drawn | _whole_gear(drawn))
            lower, upper = np.quantile(fates(drawn, shown[:, None])[-1], LIMITS, axis=1)
            tables["curve"] = tables["curve"].assign(lower=lower, upper=upper)
    else:
        message = "Without a bootstrap, the SDs ignore subsampling and differences between hauls."
        findings.append(Finding("bootstrap", "warn", message, "Give 'replicates'."))
    whole = {name: own[0] for name, own in _whole_gear(best.values(best.point.x[None])).items()}
    quantities = {name: (own, error) for (name, own), error in zip(values.items(), sd, strict=True)}
    return Analysis.of(model, findings, quantities | whole, tables)


def _for_gear(finding: Finding) -> Finding:
    """A curve has no priors or bounds of the user's, and its limits come from the bootstrap."""
    if finding.status == "pass":
        return finding
    if finding.check == "bounds":
        message = finding.message.replace("The intervals take", "The Hessian's SDs take")
        return Finding("bounds", finding.status, message, "Rely on the bootstrap, or fit a simpler curve.")
    return Finding(finding.check, finding.status, finding.message, "Fit a simpler curve, or add hauls.")


def _whole_gear(values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By draw. Without contact, the curve's own L50 and range are the gear's."""
    contacts = [own for name, own in values.items() if name.startswith("contact")]
    found = jax.device_get(jax.vmap(combined)(dict(values))) if contacts else {}
    return found | ({"contact_combined": 1 - (1 - contacts[0]) * (1 - contacts[1])} if contacts[1:] else {})


def _scores(experiment: Experiment, fitted: _Fitted) -> dict[str, Any]:
    counts, size = experiment.counts, len(fitted.point.x)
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
    """Hauls with replacement, and then the measured fish within each."""
    random, flat = np.random.default_rng(seed), measured.reshape(len(measured), -1)
    totals, found = flat.sum(axis=1), []
    for _ in range(replicates):
        hauls = random.integers(len(flat), size=len(flat))
        fish = random.multinomial(totals[hauls].astype(int), flat[hauls] / np.maximum(totals[hauls, None], 1))
        found.append(np.sum(fish.reshape(measured.shape) * raising[hauls], axis=0))
    return found


def _bootstrap_finding(used: int, replicates: int, hauls: int) -> Finding:
    message = f"{used} of {replicates} bootstrap fits converged, and give the limits."
    if used < 0.9 * replicates:
        return Finding("bootstrap", "fail", message, "Use a simpler curve.")
    remedy = "With one haul, they leave out differences between hauls." * (hauls == 1)
    return Finding("bootstrap", "warn" if remedy else "pass", message, remedy)
