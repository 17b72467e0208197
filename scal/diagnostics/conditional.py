"""The uncertainty of catchabilities and SDs that are estimated conditionally, and so are not parameters.

The delta method gives only the part that comes from the parameters. The rest is the sampling error that each
would have if all of those were known. The two variances add up to that of the same quantity as a parameter.
"""

from __future__ import annotations

import numpy as np

from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.engine.variants import series_rows
from scal.spec.series_checks import has_conditional_sd


def conditional_errors(compiled: Compiled, outputs: Outputs) -> np.ndarray:
    """By derived value: that sampling error, relative to the value. It is 0 for all others.

    It is NaN under absolute values, where no such formula holds.
    """
    spec = compiled.spec
    loss = spec.settings.loss
    errors: dict[str, float] = {}
    shared_degrees_of_freedom = 0.0
    sharing = []
    for series, group, rows in series_rows(spec):
        comparison = outputs.comparisons[group]
        used = series.rows["used"].to_numpy()
        if "sd" not in comparison.estimates:
            continue
        shares_scale = loss != "lognormal" and series.weight > 0  # its weight is then part of its SD
        weight = 1.0 if shares_scale else series.weight or 1.0
        is_unknown = not used.any() or (shares_scale and loss == "least_absolute")
        # At a conditional SD, the squares of the standardised residuals add up to the degrees of freedom.
        squares = np.sum(comparison.residual[rows][used] ** 2)
        degrees_of_freedom = np.nan if is_unknown else weight * squares
        if shares_scale:
            shared_degrees_of_freedom += degrees_of_freedom
            sharing.append(series.name)
        elif has_conditional_sd(series):
            errors[f"{series.name}.sd"] = _error(2 * degrees_of_freedom)
        if "catchability" in comparison.estimates and series.options.catchability is None:
            precision = np.nan if is_unknown else weight * np.sum(comparison.sd[rows][used] ** -2.0)
            under_prior = float(outputs.quantities.get(f"{series.name}.log_catchability_sd", np.nan))
            errors[f"{series.name}.catchability"] = under_prior if under_prior > 0 else _error(precision)
            errors[f"{series.name}.log_catchability_sd"] = np.nan
    errors |= {f"{name}.sd": _error(2 * shared_degrees_of_freedom) for name in sharing}
    return np.array([errors.get(name, 0.0) for name in compiled.derived_names(outputs)])


def _error(precision: float) -> float:
    return precision**-0.5 if precision > 0 else np.nan
