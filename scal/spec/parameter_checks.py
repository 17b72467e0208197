"""Checks of the parameters against each other and against the model's years."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

from scal.spec.entries import declared, series_axis
from scal.spec.parameter import Deviations, Parameter, Variation
from scal.spec.problems import Problem, suggest
from scal.spec.section import KeyPath, Locator, dotted
from scal.spec.settings import Settings

Fault = tuple[str, str]
_VARYING = {"selectivity", "age_selectivity", "retention", "catch_multiplier", "predation"}


def parameter_problems(settings: Settings, years: range, locate: Locator) -> Iterator[Problem]:
    parameters = {
        dotted(path): parameter for path, parameter in declared(settings) if isinstance(parameter, Parameter)
    }
    for path, parameter in declared(settings):
        if isinstance(parameter, Deviations):
            faults = list(_series_faults(settings, path, parameter, years))
            faults += _following_faults(parameter, parameters, years)
        else:
            faults = list(_sharing_faults(dotted(path), parameter, parameters)) or list(
                _variation_faults(settings, path, parameters.get(parameter.same_as or "", parameter), years)
            )
        yield from (Problem(locate(path), *fault) for fault in faults)
    if not isinstance(settings, Settings):
        return
    eras = settings.recruitment.eras(years, settings.stock.forecast_years)
    spans = []
    if settings.recruitment.initial_deviations:
        spans.append(("initial_deviations", range(years[0], years[1])))
    for (earlier, earlier_years), (later, later_years) in itertools.pairwise([*spans, *eras.items()]):
        if later_years and earlier_years and later_years[0] <= earlier_years[-1]:
            what = f"they start in {later_years[0]}, but {earlier} run to {earlier_years[-1]}"
            yield Problem(locate(("recruitment", later)), what, "Change the years, or remove one series.")


def _series_faults(settings: Settings, path: KeyPath, series: Deviations, years: range) -> Iterator[Fault]:
    axis, coordinates = series_axis(settings, path, series, years)
    stock = settings.stock
    values = series.value if isinstance(series.value, list) else [series.value]
    of_cohorts = not isinstance(series, Variation) or ("log_share" in path and _shares_by_cohort(settings))
    first = years[0] - (stock.plus_age - stock.first_age if of_cohorts else 0)
    last = years[-1] + stock.forecast_years
    if axis == "year" and not (coordinates and first <= coordinates[0] and coordinates[-1] <= last):
        yield (
            f"these deviations would run from {coordinates.start} to {coordinates.stop - 1}",
            f"Give a first_year and a last_year from {first} to {last}, or raise stock.forecast_years.",
        )
    elif isinstance(series.value, list) and len(values) != len(coordinates):
        yield (
            f"there are {len(values)} values for {len(coordinates)} {axis}s",
            f"Give one for each {axis} from {coordinates[0]} to {coordinates[-1]}, or one number for all.",
        )
    elif not all(series.stated_bounds[0] <= value <= series.stated_bounds[1] for value in values):
        yield "a value is outside the bounds", "Change the values or the bounds."


def _shares_by_cohort(settings: Settings) -> bool:
    return settings.recruitment.initial_shares == "by_cohort"


def _following_faults(
    series: Deviations, parameters: Mapping[str, Parameter], years: range
) -> Iterator[Fault]:
    if not (isinstance(series, Variation) and series.density and (name := series.density.follows)):
        return
    other = parameters[name].deviations if name in parameters else None
    if other is None or other is series:
        varying = [key for key, parameter in parameters.items() if parameter.deviations]
        yield f"'{name}' is not another parameter with deviations", suggest(name, varying)
    elif other.years(years[0], years[-1]) != series.years(years[0], years[-1]):
        yield f"the deviations of '{name}' have other years", "Give both series the same years."


def _sharing_faults(name: str, parameter: Parameter, parameters: Mapping[str, Parameter]) -> Iterator[Fault]:
    other = parameter.same_as or parameter.relative_to
    if other is None:
        return
    if other not in parameters:
        yield f"there is no parameter '{other}'", suggest(other, parameters)
        return
    source = parameters[other]
    chain = [name]
    while other in parameters and other not in chain:
        chain.append(other)
        other = parameters[other].same_as or parameters[other].relative_to or ""
    if parameter.same_as and source.same_as:
        yield f"'{parameter.same_as}' is itself a copy", "Name the parameter that has the value."
    elif other in chain:
        yield "this parameter depends on itself", "Give one of the chain a value of its own."
    elif parameter.relative_to and (source.log or source).varies:
        yield f"'{parameter.relative_to}' varies in time", "Give this parameter a value of its own."
    elif source.bounds[0] < parameter.domain[0] or source.bounds[1] > parameter.domain[1]:
        yield f"'{chain[1]}' can take values that this one cannot", "Give it narrower bounds."


def _may_vary(path: KeyPath) -> bool:
    if {"trend", "covariate", "deviations", "coefficient_by_season", "exponent_by_season"} & set(path[2:]):
        return False
    if path[0] in (
        "stock",
        "biology",
        "maturity",
        "spawning",
        "ageing_error",
        "areas",
        "movement",
        "growth_patterns",
    ):
        return True
    if path[0] == "size":
        return path[1] == "cohort_growth"
    if path[0] == "recruitment":
        return path[1] not in ("sd", "autocorrelation")
    return path[0] == "fleets" and (path[2] in _VARYING or path[3:4] == ("catchability",))


def _variation_faults(
    settings: Settings, path: KeyPath, parameter: Parameter, years: range
) -> Iterator[Fault]:
    if (parameter.log or parameter).varies and not (_may_vary(path) or path[0] == "prior_only"):
        yield (
            "only biology, movement, selectivity, retention, catchability, catch multipliers, predation, "
            "ageing error, and recruitment apart from its sd and autocorrelation, can change in time",
            "Remove the blocks, trend, covariate or deviations.",
        )
    first = years[0] - 1
    last = years[-1] + settings.stock.forecast_years
    for block in parameter.blocks:
        if block.span[0] > last or block.span[1] < first:
            yield (
                f"the block from {block.first_year} lies outside the model's years, {years[0]} to {last}",
                "Correct its years, or remove it.",
            )
