"""The part of a fit's verdict that says how the catches were taken."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from scal.population.approximations import guarded_lognormal
from scal.results.verdict import Finding, Status
from scal.spec.f_parameters import entry_name, f_sections
from scal.spec.fleets import EXACT_CATCH_SD
from scal.spec.model import Spec
from scal.spec.problems import listing
from scal.spec.state_entries import f_walks

_TOLERANCE = 1e-4  # of an exact catch
_MAX_SDS = 4.0  # of an observed one
_SEVERITY = ("pass", "warn", "fail")
_SUPPLY_REMEDY = (
    "Check the catches' units, and that selectivity and size limits leave fish to land. If F really "
    "comes near fishing.max_f, raise that."
)


def catch_finding(spec: Spec, arrays: xr.Dataset) -> Finding:
    """One finding for the exact catches and the observed ones together."""
    findings = _observed_catch_findings(spec, arrays)
    if not findings and f_walks(spec.settings).keys() == spec.settings.fisheries.keys():
        return Finding("catch", "pass", "F is a random walk, so the catches are observations with errors.")
    if not findings:
        return exact_catch_finding(spec, arrays)
    if len(f_sections(spec.settings)) < len(spec.settings.fisheries):
        findings.append(exact_catch_finding(spec, arrays))
    return Finding(
        "catch",
        max((finding.status for finding in findings), key=_SEVERITY.index),
        " ".join(finding.message for finding in findings),
        " ".join(dict.fromkeys(finding.remedy for finding in findings if finding.remedy)),
    )


def _cell_keys(arrays: xr.Dataset) -> list[str]:
    return ["year", "season", "fishery"] if "catch_by_season" in arrays else ["year", "fishery"]


def _catches(arrays: xr.Dataset) -> xr.Dataset:
    """By season, if there are seasons: errors of opposite sign would cancel in a year's total."""
    suffix = "_by_season" if "catch_by_season" in arrays else ""
    return arrays[["shortfall"]].assign({name: arrays[name + suffix] for name in ("catch", "catch_taken")})


def exact_catch_finding(spec: Spec, arrays: xr.Dataset) -> Finding:
    """A method that takes a fixed number of steps may miss a catch that the stock could supply."""
    with_f = list(f_sections(spec.settings))
    cells = _catches(arrays).drop_sel(fishery=with_f).to_dataframe(_cell_keys(arrays))
    cells = cells[cells["catch"] > 0]
    share = cells["catch_taken"] / cells["catch"]
    missed = ~((share - 1).abs() < _TOLERANCE)
    # The shortfall is the year's largest, and belongs to the seasons whose catch is missed, if any is.
    is_any_missed = missed.groupby(["year", "fishery"]).transform("any")
    capped = (cells["shortfall"] > _TOLERANCE) & (missed | ~is_any_missed)
    missed |= capped
    if not missed.any():
        return Finding("catch", "pass", f"The model takes every {'other ' if with_f else ''}catch in full.")
    if spec.settings.fishing.method in ("baranov", "pope"):
        capped |= missed
    if capped.any():
        worst = share[capped].sort_values()
        message = f"The stock cannot supply {len(worst)} of the catches. The shares taken: {_places(worst)}."
        if not _are_within_stated_error(spec, worst):
            return Finding("catch", "fail", message, _SUPPLY_REMEDY)
        message += (
            f" F is at its limit there. Each is within {_MAX_SDS:g} of the SDs that the catch table states."
        )
        return Finding("catch", "warn", message, _SUPPLY_REMEDY)
    return Finding(
        "catch",
        "warn",
        f"The catch equation is not solved: {share.min():.1%} to {share.max():.1%} of each catch is taken.",
        'Raise fishing.steps or, unless you are reproducing an older run, use fishing.method = "baranov".',
    )


def _are_within_stated_error(spec: Spec, shares: pd.Series) -> bool:
    """Under the hybrid method a catch with a `log_sd` has a likelihood, as an observed catch has."""
    settings = spec.settings
    catch = spec.tables["catch"].frame
    if settings.fishing.method != "hybrid" or "log_sd" not in catch or not settings.fishing.shortfall_weight:
        return False
    log_sd = catch.set_index([*shares.index.names[:-1], "fleet"])["log_sd"].reindex(shares.index).to_numpy()
    is_fitted = all(settings.fisheries[fishery].catch_weight for *_, fishery in shares.index)
    half_squares = guarded_lognormal(np.ones(len(shares)), shares.to_numpy(), log_sd)
    return is_fitted and bool(np.all(half_squares < _MAX_SDS**2 / 2))


def _observed_catch_findings(spec: Spec, arrays: xr.Dataset) -> list[Finding]:
    findings = []
    for series in (series for series in spec.series if series.table == "catch"):
        if not series.weight:
            message = f"The catches of {series.fleet} have weight 0, so the model need not take them."
            findings.append(Finding("catch", "pass", message))
            continue
        cells = pd.MultiIndex.from_frame(series.rows.assign(fishery=series.fleet)[_cell_keys(arrays)])
        taken = _catches(arrays)["catch_taken"].to_series().reindex(cells).to_numpy()
        share = pd.Series(taken / series.rows["observed"].to_numpy(), cells)
        with np.errstate(divide="ignore", invalid="ignore"):
            is_far = ~(np.abs(np.log(share)) < _MAX_SDS * series.rows["log_sd"].to_numpy())
        message = (
            f"F is a parameter for {series.fleet}, and the model takes {share.min():.1%} to "
            f"{share.max():.1%} of each of its catches."
        )
        status: Status = "pass"
        remedy = ""
        if is_far.any():
            message += f" Over {_MAX_SDS:g} SDs off: {_places(share[is_far].sort_values())}."
            status = "fail" if series.options.exact_catch else "warn"
            remedy = _SUPPLY_REMEDY
        findings.append(Finding("catch", status, message, remedy))
    return findings


def _places(shares: pd.Series) -> str:
    return listing(
        [
            f"{fishery} {' season '.join(map(str, date))} ({share:.2%})"
            for (*date, fishery), share in shares.items()
        ]
    )


def moved_in_f_finding(fisheries: Sequence[str], elasticity: float) -> Finding:
    message = (
        "Exact catches make this heavily fished stock ill-conditioned: biomass has an elasticity of "
        f"{elasticity:.0e} to them. So the fit moved in F: the yearly Fs of {listing(fisheries)} are "
        f"parameters, and the catches are fitted with a log SD of {EXACT_CATCH_SD}."
    )
    remedy = f"To go straight to this fit, set {entry_name(fisheries[0])}.exact_catch = true"
    remedy += ", and likewise for the others." if len(fisheries) > 1 else "."
    return Finding("conditioning", "warn", message, remedy)
