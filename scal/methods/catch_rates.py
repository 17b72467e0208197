"""Catch rates in space and season: candidate models, maps and a yearly index (Winton and others 2017)."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree

from scal.diagnostics.fit_checks import MAX_GRADIENT
from scal.methods import tweedie
from scal.methods.splines import ThinPlate, cyclic, product
from scal.results.analysis import Analysis
from scal.results.verdict import Finding
from scal.spec.companions.catch_rates import CatchRates
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, listing
from scal.spec.table import column_name

_SMOOTH_BASIS, _CELLS, _MOST_CELLS = 10, 50, 100_000_000
_WIDEST_GAP = 12  # cells between tows, beyond which the ground counts as unsampled


class _Design:
    """The columns of every term. Each has a block, whose SD is its smoothing; block 0 is not penalised."""

    def __init__(self, settings: CatchRates, tows: pd.DataFrame) -> None:
        self._settings, self.position = settings, list(map(column_name, settings.position))
        self._space = ThinPlate(tows[self.position].to_numpy(), settings.space_basis)
        self._smooths = {
            name: ThinPlate(tows[[column_name(name)]].to_numpy(), _SMOOTH_BASIS) for name in settings.smooths
        }
        self._factors = {"year": settings.year} if settings.year else {}
        self._factors |= {name: name for name in [*settings.factors, *settings.random]}
        self._levels = {term: np.unique(tows[column_name(name)]) for term, name in self._factors.items()}
        parts = self._parts(tows[:1])
        widths, blocks = [own.shape[1] for *_, own in parts], [block for _, block, _ in parts]
        self.blocks = list(dict.fromkeys(blocks))
        self.block = np.repeat([self.blocks.index(own) for own in blocks], widths)
        self._term = np.repeat([term for term, *_ in parts], widths)

    def _parts(self, rows: pd.DataFrame) -> list[tuple[str, str, np.ndarray]]:
        """A factor that the rows lack is at the mean of its levels, and a random one at 0."""
        settings, points = self._settings, rows[self.position].to_numpy()
        plane, bumps = self._space.linear(points), self._space.wiggly(points)
        parts = [("", "", np.ones((len(rows), 1))), ("space", "", plane), ("space", "space", bumps)]
        if settings.month:
            season = cyclic(rows[column_name(settings.month)].to_numpy(float), settings.harmonics)
            parts += [("month", "month", season), ("month_x_space", "month_x_plane", product(plane, season))]
            parts.append(("month_x_space", "month_x_space", product(bumps, season)))
        for name, spline in self._smooths.items():
            values = rows[[column_name(name)]].to_numpy()
            parts += [(name, "", spline.linear(values)), (name, name, spline.wiggly(values))]
        for term, name in self._factors.items():
            levels, is_random = self._levels[term], term in settings.random
            columns = np.full((len(rows), len(levels)), 0.0 if is_random else 1 / len(levels))
            if column_name(name) in rows:
                columns = 1.0 * (rows[column_name(name)].to_numpy()[:, None] == levels)
            parts.append(("", term, columns) if is_random else (term, "", columns[:, 1:]))
        return parts

    def __call__(self, rows: pd.DataFrame) -> np.ndarray:
        return np.hstack([own for *_, own in self._parts(rows)])

    def of(self, terms: list[str]) -> np.ndarray:
        """Which columns a candidate has. The product comes with both its margins."""
        return np.isin(self._term, ["", *terms, *["space", "month"] * ("month_x_space" in terms)])


def analysed(model: Model) -> Analysis:
    settings, tows = cast(CatchRates, model._spec.settings), model.data["tows"]
    design, observed = _Design(settings, tows), tows[column_name(settings.response)].to_numpy()
    if len(tows) * len(design.block) > _MOST_CELLS:
        what = f"{len(tows):,} tows and {len(design.block):,} coefficients would not fit in memory"
        raise InputError(Problem(model.name, what, "Lower space_basis or harmonics."))
    every, candidates = design(tows), {" + ".join(own) or "constant": own for own in settings.models}
    station = tows.groupby(column_name(settings.station) if settings.station else design.position).ngroup()
    folds = np.random.default_rng(settings.seed).permutation(station.max() + 1)[station] % max(
        settings.folds, 1
    )

    # The fullest candidate estimates the power, and the others take it, so that their AICs compare.
    fits, rows, power = dict[str, tweedie.Fitted](), [], settings.power
    for name in sorted(candidates, key=lambda name: -design.of(candidates[name]).sum()):
        own = every * design.of(candidates[name])
        try:
            fit = fits[name] = tweedie.fitted(
                observed, own, design.block, power, next(iter(fits.values()), None)
            )
        except FloatingPointError as error:
            remedy = "Check the response for extreme values, or give the power."
            raise InputError(Problem(f"candidate {name}", str(error), remedy)) from None
        power = power or float(fit.outer.x[1])
        rows.append({"model": name, **_scores(fit, observed, own, power, folds if settings.folds else None)})
    models = pd.DataFrame(rows).sort_values("aic", kind="stable")
    models.insert(3, "delta_aic", models["aic"] - models["aic"].min())
    chosen, first = models["model"].iloc[0], next(iter(fits.values()))
    best, cells = fits[chosen], model.data.get("grid", _cells(settings, design, tows))

    findings = [Finding("choice", "pass", f"The lowest AIC is that of '{chosen}'.")]
    if stuck := list(models["model"][~models["converged"]]):
        message = f"The smoothing did not converge for {listing(stuck)}."
        findings.append(
            Finding("gradient", "fail" if chosen in stuck else "warn", message, "Use a smaller basis.")
        )
    if not settings.power and not 1.011 < first.outer.x[1] < 1.989:
        findings.append(
            Finding(
                "power", "warn", f"The power is on its bound, {power:.2f}.", "Counts or rounding can do this."
            )
        )
    if "space" in candidates[chosen] and best.edf > 0.9 * design.of(candidates[chosen]).sum():
        findings.append(
            Finding("basis", "warn", "The smooths use nearly all their basis.", "Raise space_basis.")
        )
    sd = np.exp(best.outer.x[2:])
    quantities: dict[str, Any] = {"power": power if settings.power else (power, first.curvature.sd()[1])}
    quantities |= {"dispersion": np.exp(best.outer.x[0]), "edf": best.edf}
    quantities |= {f"sd.{name}": sd[design.blocks.index(name) - 1] for name in settings.random}
    tables = {
        "models": models,
        "fitted": tows.assign(expected=observed.mean() * np.exp(every @ best.coefficients)),
    }
    predictor = _Predictor(settings, design, tows, cells)
    tables["map"] = predictor.maps(best, candidates[chosen])
    if name := next((own for own in models["model"] if "year" in candidates[own]), ""):
        tables["index"] = predictor.index(fits[name], candidates[name])
        findings.append(
            Finding("index", "pass" if name not in stuck else "fail", f"The yearly index is from '{name}'.")
        )
    labelled = {key: own.assign(simulated=True) if model.simulated else own for key, own in tables.items()}
    return Analysis.of(model, findings, quantities, labelled)


def _scores(
    fit: tweedie.Fitted, observed: np.ndarray, design: np.ndarray, power: float, folds: Any
) -> dict[str, Any]:
    def mean(coefficients: np.ndarray) -> np.ndarray:
        return observed.mean() * np.exp(design @ coefficients)

    left, whole = (tweedie.deviance(observed, mean(share * fit.coefficients), power) for share in (1, 0))
    errors = [
        np.abs(observed - mean(fit.without(folds == n)))[folds == n].mean()
        for n in ([] if folds is None else np.unique(folds))
    ]
    return {
        "edf": fit.edf,
        "aic": 2 * (fit.edf + 2 - fit.log_likelihood),
        "deviance_explained": 1 - left / whole,
        "mean_absolute_error": np.mean(errors) if errors else np.nan,
        "converged": fit.outer.largest_gradient(fit.box) < 10 * MAX_GRADIENT,
    }


def _cells(settings: CatchRates, design: _Design, tows: pd.DataFrame) -> pd.DataFrame:
    """A square grid over the sampled region. Each cell takes its covariates from the nearest tow."""
    places = tows.drop_duplicates(design.position)
    points = places[design.position].to_numpy()
    tree, width = KDTree(points), np.ptp(points, axis=0).max() / _CELLS
    axes = (
        np.arange(low, high + width, width) for low, high in zip(points.min(0), points.max(0), strict=True)
    )
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    distance, nearest = tree.query(cells)
    mesh = Delaunay(points, qhull_options="QJ")  # joggled, so that tows along one line do no harm
    corners, inside = points[mesh.simplices], mesh.find_simplex(cells)
    is_small = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) < _WIDEST_GAP * width
    is_near = (distance <= width) | ((inside >= 0) & is_small[inside])
    covariates = places.iloc[nearest[is_near]][list(map(column_name, settings.smooths))].reset_index(
        drop=True
    )
    return covariates.join(pd.DataFrame(cells[is_near], columns=design.position))


class _Predictor:
    def __init__(
        self, settings: CatchRates, design: _Design, tows: pd.DataFrame, cells: pd.DataFrame
    ) -> None:
        self._settings, self._design, self._cells = settings, design, cells
        self._level = tows[column_name(settings.response)].mean()
        self._year, self._month = (column_name(own or "") for own in (settings.year, settings.month))
        self._years = np.unique(tows[self._year]) if self._year else [0]
        self._months = np.unique(tows[self._month].astype(int)) if self._month else [0]

    def _at(
        self, fit: tweedie.Fitted, terms: list[str], year: int, month: int
    ) -> tuple[np.ndarray, np.ndarray]:
        given = {name: own for name, own in ((self._year, year), (self._month, month)) if name}
        rows = self._design(self._cells.assign(**given)) * self._design.of(terms)
        return self._level * np.exp(rows @ fit.coefficients), rows

    def maps(self, fit: tweedie.Fitted, terms: list[str]) -> pd.DataFrame:
        """For each month that was sampled, in the last year."""
        parts, places = [], self._cells[self._design.position].set_axis(["x", "y"], axis=1)
        for month in self._months:
            mean, rows = self._at(fit, terms, self._years[-1], month)
            error = np.sqrt(np.sum(rows @ fit.covariance * rows, axis=1))
            parts.append(
                places.assign(**{"month": month} if self._month else {}, expected=mean, log_sd=error)
            )
        return pd.concat(parts)

    def index(self, fit: tweedie.Fitted, terms: list[str]) -> pd.DataFrame:
        """The mean over cells and months. An SD is that of its log less the mean of all years' logs."""
        values, slopes = [], []
        for year in self._years:
            parts = [self._at(fit, terms, year, month) for month in self._months]
            values.append(np.mean([mean for mean, _ in parts]))
            slopes.append(sum(mean @ rows for mean, rows in parts) / sum(mean.sum() for mean, _ in parts))
        contrasts = slopes - np.mean(slopes, axis=0)
        sd = np.sqrt(np.sum(contrasts @ fit.covariance * contrasts, axis=1))
        return pd.DataFrame(
            {"year": self._years, "fleet": self._settings.fleet, "value": values, "log_sd": sd}
        )
