"""Findings about a user's own terms and derived quantities."""

from __future__ import annotations

import numpy as np

from scal.engine.compiled import Compiled
from scal.engine.user_parts import last_years_needed
from scal.results.result import Fit
from scal.results.verdict import Finding
from scal.spec.problems import listing


def undefined_quantity_findings(fit: Fit) -> list[Finding]:
    estimates = fit.quantities["estimate"]
    finite_years = np.isfinite(fit.series["estimate"]).groupby(fit.series["quantity"]).all()
    undefined = [
        name
        for name in fit.model._spec.settings.quantities or ()
        if not finite_years.get(name, np.isfinite(estimates.get(name, np.nan)))
    ]
    if not undefined:
        return []
    message = f"These quantities of your own are not finite, in some years or at all: {listing(undefined)}."
    return [Finding("own quantities", "warn", message, "Check their functions, and what those read.")]


def peeled_term_findings(compiled: Compiled, x: np.ndarray, peels: int) -> list[Finding]:
    """Names the terms that some of the `peels` leave out."""
    first_end = compiled.spec.years[-1] - peels
    needed = last_years_needed(compiled.objective.program, x)
    left_out = [f"{name} (reads {year})" for name, year in needed.items() if year > first_end]
    if not left_out:
        return []
    message = f"Peels leave out the terms that read a later year: {listing(left_out)}."
    remedy = "Mohn's rho includes the effect of losing them. To keep one, mask its years by stock.last_year."
    return [Finding("peeled terms", "warn", message, remedy)]
