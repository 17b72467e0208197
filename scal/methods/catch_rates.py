"""Catch rates in space and season: candidate models, maps and a yearly index (Winton and others 2017)."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree

from scal.inference.optimise import MAX_GRADIENT
from scal.methods import tweedie
from scal.methods.splines import ThinPlate, cyclic, product
from scal.results.analysis import Analysis
from scal.results.verdict import Finding
from scal.spec.companions.catch_rates import CatchRates
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, listing
from scal.spec.table import column_name

_SMOOTH_BASIS = 10
_GRID_SIDE = 50  # cells along the longer side of the default grid
_MAX_DESIGN_ENTRIES = 100_000_000
_WIDEST_GAP = 12  # cells between tows, beyond which the ground counts as unsampled


class _Design:
    """The design matrix. The columns of a block share one smoothing SD; block 0 is not penalised."""

    def __init__(self, settings: CatchRates, tows: pd.DataFrame) -> None:
        self._settings = settings
        self.position = list(map(column_name, settings.position))
        self._space = ThinPlate(tows[self.position].to_numpy(), settings.space_basis)
        self._smooths = {
            name: ThinPlate(tows[[column_name(name)]].to_numpy(), _SMOOTH_BASIS) for name in settings.smooths
        }
        self._factors = {"year": settings.year} if settings.year else {}
        self._factors |= {name: name for name in [*settings.factors, *settings.random]}
        self._levels = {term: np.unique(tows[column_name(name)]) for term, name in self._factors.items()}
        parts = self._parts(tows[:1])
        widths = [columns.shape[1] for *_, columns in parts]
        blocks = [block for _, block, _ in parts]
        self.blocks = list(dict.fromkeys(blocks))
        self.block = np.repeat([self.blocks.index(block) for block in blocks], widths)
        self._term = np.repeat([term for term, *_ in parts], widths)

    def _parts(self, rows: pd.DataFrame) -> list[tuple[str, str, np.ndarray]]:
        """Each (term, block, columns). A factor that the rows lack is at its mean, or at 0 if random."""
        settings = self._settings
        points = rows[self.position].to_numpy()
        plane = self._space.linear(points)
        curved_part = self._space.nonlinear(points)
        parts = [("", "", np.ones((len(rows), 1))), ("space", "", plane), ("space", "space", curved_part)]
        if settings.month:
            season = cyclic(rows[column_name(settings.month)].to_numpy(float), settings.harmonics)
            parts += [("month", "month", season), ("month_x_space", "month_x_plane", product(plane, season))]
            parts.append(("month_x_space", "month_x_space", product(curved_part, season)))
        for name, spline in self._smooths.items():
            values = rows[[column_name(name)]].to_numpy()
            parts += [(name, "", spline.linear(values)), (name, name, spline.nonlinear(values))]
        for term, name in self._factors.items():
            levels = self._levels[term]
            is_random = term in settings.random
            columns = np.full((len(rows), len(levels)), 0.0 if is_random else 1 / len(levels))
            if column_name(name) in rows:
                columns = 1.0 * (rows[column_name(name)].to_numpy()[:, None] == levels)
            parts.append(("", term, columns) if is_random else (term, "", columns[:, 1:]))
        return parts

    def __call__(self, rows: pd.DataFrame) -> np.ndarray:
        return np.hstack([columns for *_, columns in self._parts(rows)])

    def of(self, terms: list[str]) -> np.ndarray:
        """Which columns a candidate has. The interaction includes both of its main effects."""
        main_effects = ["space", "month"] if "month_x_space" in terms else []
        return np.isin(self._term, ["", *terms, *main_effects])


def analysed(model: Model) -> Analysis:
    settings = cast(CatchRates, model._spec.settings)
    tows = model.data["tows"]
    design = _Design(settings, tows)
    observed = tows[column_name(settings.response)].to_numpy()
    if len(tows) * len(design.block) > _MAX_DESIGN_ENTRIES:
        what = f"{len(tows):,} tows and {len(design.block):,} coefficients would not fit in memory"
        raise InputError(Problem(model.name, what, "Lower space_basis or harmonics."))
    all_columns = design(tows)
    candidates = {" + ".join(terms) or "constant": terms for terms in settings.models}
    station = tows.groupby(column_name(settings.station) if settings.station else design.position).ngroup()
    folds = np.random.default_rng(settings.seed).permutation(station.max() + 1)[station] % max(
        settings.folds, 1
    )

    # The largest candidate estimates the power, and the others use it, so that their AICs are comparable.
    fits: dict[str, tweedie.Fitted] = {}
    rows = []
    power = settings.power
    for name in sorted(candidates, key=lambda name: -design.of(candidates[name]).sum()):
        columns = all_columns * design.of(candidates[name])
        try:
            fit = tweedie.fitted(observed, columns, design.block, power, next(iter(fits.values()), None))
        except FloatingPointError as error:
            remedy = "Check the response for extreme values, or give the power."
            raise InputError(Problem(f"candidate {name}", str(error), remedy)) from None
        fits[name] = fit
        power = power or float(fit.outer.x[1])
        rows.append(
            {
                "model": name,
                **_fit_statistics(fit, observed, columns, power, folds if settings.folds else None),
            }
        )
    models = pd.DataFrame(rows).sort_values("aic", kind="stable")
    models.insert(3, "delta_aic", models["aic"] - models["aic"].min())
    chosen = models["model"].iloc[0]
    best = fits[chosen]
    largest = next(iter(fits.values()))
    cells = model.data.get("grid", _cells(settings, design, tows))

    findings = [Finding("choice", "pass", f"The lowest AIC is that of '{chosen}'.")]
    if unconverged := list(models["model"][~models["converged"]]):
        message = f"The smoothing did not converge for {listing(unconverged)}."
        findings.append(
            Finding("gradient", "fail" if chosen in unconverged else "warn", message, "Use a smaller basis.")
        )
    if not settings.power and not 1.011 < largest.outer.x[1] < 1.989:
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
    quantities: dict[str, Any] = {"power": power if settings.power else (power, largest.curvature.sd()[1])}
    quantities |= {"dispersion": np.exp(best.outer.x[0]), "edf": best.edf}
    quantities |= {f"sd.{name}": sd[design.blocks.index(name) - 1] for name in settings.random}
    tables = {
        "models": models,
        "fitted": tows.assign(expected=observed.mean() * np.exp(all_columns @ best.coefficients)),
    }
    predictor = _Predictor(settings, design, tows, cells)
    tables["map"] = predictor.maps(best, candidates[chosen])
    if name := next((candidate for candidate in models["model"] if "year" in candidates[candidate]), ""):
        tables["index"] = predictor.index(fits[name], candidates[name])
        findings.append(
            Finding(
                "index", "pass" if name not in unconverged else "fail", f"The yearly index is from '{name}'."
            )
        )
    labelled = {
        key: table.assign(simulated=True) if model.simulated else table for key, table in tables.items()
    }
    return Analysis.of(model, findings, quantities, labelled)


def _fit_statistics(
    fit: tweedie.Fitted, observed: np.ndarray, design: np.ndarray, power: float, folds: np.ndarray | None
) -> dict[str, Any]:
    def mean(coefficients: np.ndarray) -> np.ndarray:
        return observed.mean() * np.exp(design @ coefficients)

    deviance = tweedie.deviance(observed, mean(fit.coefficients), power)
    null_deviance = tweedie.deviance(observed, mean(np.zeros_like(fit.coefficients)), power)
    errors = [
        np.abs(observed - mean(fit.without(folds == n)))[folds == n].mean()
        for n in ([] if folds is None else np.unique(folds))
    ]
    return {
        "edf": fit.edf,
        "aic": 2 * (fit.edf + 2 - fit.log_likelihood),
        "deviance_explained": 1 - deviance / null_deviance,
        "mean_absolute_error": np.mean(errors) if errors else np.nan,
        "converged": fit.outer.largest_gradient(fit.box) < 10 * MAX_GRADIENT,
    }


def _cells(settings: CatchRates, design: _Design, tows: pd.DataFrame) -> pd.DataFrame:
    """A square grid over the sampled region. Each cell takes its covariates from the nearest tow."""
    places = tows.drop_duplicates(design.position)
    points = places[design.position].to_numpy()
    tree = KDTree(points)
    width = np.ptp(points, axis=0).max() / _GRID_SIDE
    axes = (
        np.arange(low, high + width, width) for low, high in zip(points.min(0), points.max(0), strict=True)
    )
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    distance, nearest = tree.query(cells)
    mesh = Delaunay(points, qhull_options="QJ")  # Qhull perturbs the points, so collinear tows are allowed
    corners = points[mesh.simplices]
    inside = mesh.find_simplex(cells)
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
        self._settings = settings
        self._design = design
        self._cells = cells
        self._level = tows[column_name(settings.response)].mean()
        self._year = column_name(settings.year or "")
        self._month = column_name(settings.month or "")
        self._years = np.unique(tows[self._year]) if self._year else [0]
        self._months = np.unique(tows[self._month].astype(int)) if self._month else [0]

    def _at(
        self, fit: tweedie.Fitted, terms: list[str], year: int, month: int
    ) -> tuple[np.ndarray, np.ndarray]:
        given = {name: value for name, value in ((self._year, year), (self._month, month)) if name}
        rows = self._design(self._cells.assign(**given)) * self._design.of(terms)
        return self._level * np.exp(rows @ fit.coefficients), rows

    def maps(self, fit: tweedie.Fitted, terms: list[str]) -> pd.DataFrame:
        """For each month that was sampled, in the last year."""
        parts = []
        places = self._cells[self._design.position].set_axis(["x", "y"], axis=1)
        for month in self._months:
            mean, rows = self._at(fit, terms, self._years[-1], month)
            error = np.sqrt(np.sum(rows @ fit.covariance * rows, axis=1))
            parts.append(
                places.assign(**{"month": month} if self._month else {}, expected=mean, log_sd=error)
            )
        return pd.concat(parts)

    def index(self, fit: tweedie.Fitted, terms: list[str]) -> pd.DataFrame:
        """The mean over cells and months. An SD is that of its log less the mean of all years' logs."""
        values = []
        slopes = []
        for year in self._years:
            parts = [self._at(fit, terms, year, month) for month in self._months]
            values.append(np.mean([mean for mean, _ in parts]))
            slopes.append(sum(mean @ rows for mean, rows in parts) / sum(mean.sum() for mean, _ in parts))
        contrasts = slopes - np.mean(slopes, axis=0)
        sd = np.sqrt(np.sum(contrasts @ fit.covariance * contrasts, axis=1))
        return pd.DataFrame(
            {"year": self._years, "fleet": self._settings.fleet, "value": values, "log_sd": sd}
        )
