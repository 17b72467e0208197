"""Keys of parameters, priors and deviations that have no effect, in either kind of stock model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from scal.spec.entries import block_names, declared
from scal.spec.idle.notes import Idle, unless_default
from scal.spec.parameter import Deviations, Parameter
from scal.spec.periods import period_in
from scal.spec.section import KeyPath, dotted

if TYPE_CHECKING:
    from scal.spec.model import Spec

_FIXED = "a fixed parameter has no use for a prior, bounds, a phase or a scale"
_MEAN_TOLERANCE = 1e-3  # allows for deviations that were rounded after they were centred


def idle_in_parameters(spec: Spec) -> Iterator[Idle]:
    for path, parameter in declared(spec.settings):
        if isinstance(parameter, Deviations):
            yield from _deviations(dotted(path), parameter)
        elif not (parameter.same_as or parameter.log):
            yield from _fixed_parameter(dotted(path), parameter, spec.settings.objective.fixed_priors)
            yield from _blocks(spec, path, parameter)
    yield from _priors(spec)
    if spec.settings.objective.constants != "all":
        reason = "it changes only a constant that objective.constants leaves out"
        yield from unless_default("objective", spec.settings.objective, ["lognormal_density"], reason)
    yield from _covariate_rows(spec)


def _fixed_parameter(name: str, parameter: Parameter, fixed_priors: bool) -> Iterator[Idle]:
    for label, block in zip(block_names(name, parameter), parameter.blocks, strict=True):
        if parameter.of_block(block).estimate:
            continue
        # A lower bound alone keeps a block from taking the parameter's bounds and prior.
        if block.upper is not None and not block.soft_bounds:
            yield Idle(f"the bounds of {label}", _FIXED)
        if block.prior and not fixed_priors:
            yield Idle(f"{label}.prior", _FIXED)
        if block.phase not in (None, 1):
            yield Idle(f"{label}.phase", _FIXED)
    if parameter.estimate:
        return
    blocks = [parameter.of_block(block) for block in parameter.blocks]
    estimated_blocks = [block for block in blocks if block.estimate]
    # A lower bound is needed where it allows a value of 0 or less.
    is_bounded = parameter.upper is not None or (parameter.lower is not None and (parameter.value or 0) > 0)
    is_inherited = any(block.stated_bounds == parameter.stated_bounds for block in estimated_blocks)
    if is_bounded and not (parameter.soft_bounds or is_inherited or (parameter.prior and fixed_priors)):
        yield Idle(f"the bounds of {name}", _FIXED)
    if (
        parameter.prior
        and not fixed_priors
        and all(block.prior != parameter.prior for block in estimated_blocks)
    ):
        yield Idle(f"{name}.prior", _FIXED)
    if parameter.phase != 1 and all(block.phase != parameter.phase for block in estimated_blocks):
        yield Idle(f"{name}.phase", _FIXED)
    if parameter.scale == "log" and not estimated_blocks:
        yield Idle(f"{name}.scale", _FIXED)


def _deviations(name: str, series: Deviations) -> Iterator[Idle]:
    if series.random:
        yield from unless_default(name, series, ["lower", "upper"], "random deviations have no bounds")
    keys = [key for key in ("lower", "upper", "phase", "sum_to_zero") if hasattr(series, key)]
    values = series.value if isinstance(series.value, list) else [series.value]
    if not series.estimate:
        yield from unless_default(name, series, keys, "the deviations are fixed")
    elif getattr(series, "sum_to_zero", False) and abs(math.fsum(values) / len(values)) > _MEAN_TOLERANCE:
        yield Idle(f"the mean of {name}.value", "sum_to_zero takes it off")
    if (
        hasattr(series, "sd")
        and not series.estimate
        and not any(values)
        and not getattr(series, "density", None)
    ):
        yield Idle(name, "the deviations are fixed at 0")


def _blocks(spec: Spec, path: KeyPath, parameter: Parameter) -> Iterator[Idle]:
    name = dotted(path)
    if not parameter.blocks:
        yield from unless_default(name, parameter, ["block_effect"], "the parameter has no blocks")
    if not parameter.blocks or path[0] != "fleets" or name.removesuffix(".log") in _sources(spec):
        return
    years = list(range(spec.years[0], spec.years.stop + spec.settings.stock.forecast_years))
    reason = "the model has none of those years"
    if path[2] == "index":
        (index,) = (series for series in spec.series if (series.table, series.fleet) == ("indices", path[1]))
        years = [*index.rows["year"], *years[len(spec.years) :]] if "last_year" not in index.rows else years
        reason = "the index has no values in those years"
    used = {period_in(parameter.blocks, year) for year in years}
    last_used = max((number for number in used if number is not None), default=-1)
    for number, label in enumerate(block_names(name, parameter)):
        if number not in used and not (parameter.block_effect == "step" and number < last_used):
            yield Idle(label, reason)
    is_replaced = parameter.block_effect == "replace" and None not in used
    if is_replaced and (parameter.estimate or all(block.value is not None for block in parameter.blocks)):
        yield Idle(f"{name}.value", "its blocks replace it in every year that is fitted")


def _sources(spec: Spec) -> set[str | None]:
    """The parameters that others take their values from."""
    return {parameter.same_as or parameter.relative_to for parameter in spec.parameters.values()}


def _priors(spec: Spec) -> Iterator[Idle]:
    objective = spec.settings.objective
    with_active_prior = [
        entry for entry in spec.entries if entry.prior and (entry.estimate or objective.fixed_priors)
    ]
    indices = [fleet.index for fleet in spec.settings.fleets.values() if fleet.index]
    if not with_active_prior and not any(index.log_catchability_prior for index in indices):
        yield from unless_default("objective", objective, ["prior_weight"], "no prior counts")
    for key in spec.settings.prior_only or ():
        entries = [entry for entry in spec.entries if entry.path[:2] == ("prior_only", key)]
        has_effect = any(entry in with_active_prior or entry.soft_bounds or entry.axis for entry in entries)
        if not has_effect and f"prior_only.{key}" not in _sources(spec):
            yield Idle(f"prior_only.{key}", "it has no prior that counts")


def _covariate_rows(spec: Spec) -> Iterator[Idle]:
    if "covariates" not in spec.tables:
        return
    # Recruitment also takes the years before the first and after the last.
    first = spec.years[0] - 1
    last = spec.years[-1] + max(spec.settings.stock.forecast_years, 1)
    years = spec.tables["covariates"].frame["year"]
    for side, is_outside in ((f"before {first}", years < first), (f"after {last}", years > last)):
        if is_outside.any():
            yield Idle(f"the table covariates {side}", "the model has none of those years")
