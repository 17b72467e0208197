"""The layouts of decision tables: their columns, and how each is computed."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from scal.advice.controls import Catch
from scal.advice.mixture import median
from scal.advice.notes import CATCH_WORDS
from scal.advice.risks import Event, Risk, occurrences
from scal.advice.rules import ThirtyTwenty
from scal.advice.summaries import Projection
from scal.advice.table import DecisionTable, Heading
from scal.spec.problems import InputError, Problem

Columns = dict[str, tuple[Heading, Event]]
_STATES = {"low": (0.0, 0.25), "base": (0.25, 0.75), "high": (0.75, 1.0)}


def _horizons(projection: Projection) -> tuple[int, list[int]]:
    """The first year of the alternatives, and the next and the last year of the stock."""
    first = projection.first_year
    return first, list(dict.fromkeys([first + 1, int(projection.draws["year"][-1])]))


def _stock_columns(projection: Projection, shares: tuple[float, float] = (0.3, 0.2)) -> Columns:
    first, years = _horizons(projection)
    columns: Columns = {}
    for year in years:
        for name, words, level in (("decline", "is", 1.0), ("decline_5", "is 5%", 0.95)):
            heading = ("Stock trend", f"Spawning biomass in {year}", f"{words} below {first}")
            columns[f"p_{name}_{year}"] = heading, Risk(below=level, of=first, year=year)
    for year in years:
        for share in shares:
            heading = (
                "Stock status",
                f"Spawning biomass in {year}",
                f"is below {100 * share:g}% of unfished",
            )
            columns[f"p_below_{100 * share:g}_{year}"] = (
                heading,
                Risk("relative_spawning_biomass", share, year=year),
            )
    return columns


def _area_columns(projection: Projection) -> Columns:
    """Each area's trend and status in the last year. An area without spawners has no status."""
    first, (*_, year) = _horizons(projection)
    columns: Columns = {}
    for area in projection._ensemble_draws.areas:
        name = f"spawning_biomass.{area}"
        if projection.point(f"reference_{name}").min() > 0:
            title = (f"Area {area}", f"Spawning biomass in {year}")
            columns[f"p_decline_{year}.{area}"] = (
                (*title, f"is below {first}"),
                Risk(name, 1.0, of=first, year=year),
            )
            columns[f"p_below_20_{year}.{area}"] = (
                (*title, "is below 20% of its unfished level"),
                Risk(f"relative_{name}", 0.2, year=year),
            )
    return columns


def _catch_columns(projection: Projection) -> dict[str, tuple[Heading, pd.Series]]:
    """The first year's median catch by area and by season."""
    first = projection.first_year
    seasons = [
        str(name).removeprefix("catch.")
        for name in projection.draws
        if re.fullmatch(r"catch\.season_\d+", str(name))
    ]
    title = f"{projection._catch_words.capitalize()} in {first} ({projection.ensemble._unit_of('biomass')})"
    words = {area: area for area in projection._ensemble_draws.areas} | {
        name: name.replace("_", " ") for name in seasons
    }
    return {
        f"catch_{first}.{part}": (("Medians", title, label), projection._medians(f"catch.{part}")[first])
        for part, label in words.items()
    }


def risk_table(projection: Projection, risks: Mapping[str, Event] | None) -> DecisionTable:
    """Trend, status, and MSY where it has a meaning; or the user's risks in their place."""
    first, years = _horizons(projection)
    columns = user_columns(risks)
    notes = []
    if risks is None:
        columns = _stock_columns(projection) | _area_columns(projection)
        notes = projection._ensemble_draws.msy_notes()
        if not notes:
            risk = Risk(below=1, of="spawning_biomass_msy", year=years[-1])
            columns[f"p_below_msy_{years[-1]}"] = (
                ("MSY", f"Spawning biomass in {years[-1]}", "is below Bmsy"),
                risk,
            )
            risk = Risk("reference_f", above=1, of="f_msy", year=first)
            columns[f"p_f_above_msy_{first}"] = ("MSY", f"F in {first}", "is above Fmsy"), risk
    columns["p_shortfall"] = ("Catch", "In any year", "is not all taken"), Risk("is_short", above=0)
    unit = projection.ensemble._unit_of("spawning_biomass")
    heading = ("Medians", f"Spawning biomass ({unit})", f"in {years[-1]}")
    median_biomass = {
        f"spawning_biomass_{years[-1]}": (heading, projection._medians("spawning_biomass")[years[-1]])
    }
    return _table(projection, median_biomass | _catch_columns(projection), columns, notes)


def iphc(
    projection: Projection,
    policy: ThirtyTwenty,
    first_day: Mapping[str, float],
    risks: Mapping[str, Event] | None,
) -> DecisionTable:
    """Stewart and Martell 2015, Table 3: its columns a to m, in order."""
    first, years = _horizons(projection)
    draws = projection.draws
    catch = projection._medians("catch")[first]
    fixed = first_day["fixed_catch"]
    fishery = ((catch - fixed) / (1 + policy.wastage)).where(catch > fixed * (1 + 1e-4), 0.0)
    inputs = (draws[name] for name in ("exploitable_biomass", "relative_spawning_biomass", "fixed_catch"))
    policy_cey = policy.fishery_cey(*inputs)
    alternative_cey = xr.DataArray(fishery)
    columns = _stock_columns(projection, (policy.trigger, policy.limit))
    for year in years:
        for name, words, level in (("decline", "is", 1.0), ("decline_10", "is 10%", 0.9)):
            heading = ("Fishery trend", f"The policy's fishery CEY in {year}", f"{words} below {first}")
            columns[f"p_cey_{name}_{year}"] = (
                heading,
                _as_event(policy_cey.sel(year=year) < level * alternative_cey),
            )
    # The total CEY leaves out fixed removals that the policy does not count. Only biomass is uncertain.
    share_of_fixed = xr.DataArray((catch / fixed).clip(upper=1).fillna(0))
    total = alternative_cey * (1 + policy.wastage) + policy._deducted(fixed) * share_of_fixed
    target_rate = policy.target_rate(first_day["relative_spawning_biomass"])
    target = target_rate * draws["exploitable_biomass"].sel(year=first)
    columns[f"p_rate_above_target_{first}"] = (
        ("Fishery status", f"Harvest rate in {first}", "is above target"),
        _as_event(total > target),
    )
    heading = ("Medians", "Fishery CEY", f"({projection.ensemble._unit_of('biomass')})")
    return _table(projection, {"fishery_cey": (heading, fishery)}, columns | user_columns(risks), [])


def kobe(projection: Projection) -> DecisionTable:
    """The Kobe II strategy matrix: the chances of meeting each goal, and both, in each year."""
    if notes := projection._ensemble_draws.msy_notes():
        remedy = "Use another layout, or if recruitment is sound, set reference_points.msy_proxy."
        raise InputError(Problem("Kobe matrix", " ".join(notes).removesuffix("."), remedy))
    years = range(projection.first_year, int(projection.draws["year"][-1]))
    by_goal = {
        ("f_within_msy", "F is at most Fmsy"): [
            ~Risk("reference_f", above=1, of="f_msy", year=year)(projection) for year in years
        ],
        ("above_msy", "Spawning biomass is at least Bmsy"): [
            ~Risk(below=1, of="spawning_biomass_msy", year=year)(projection) for year in years
        ],
    }
    by_goal["green", "Both"] = [fishing & stock for fishing, stock in zip(*by_goal.values(), strict=True)]
    columns = {
        f"p_{name}_{year}": (("Kobe matrix", words, f"in {year}"), _as_event(event))
        for (name, words), events in by_goal.items()
        for year, event in zip(years, events, strict=True)
    }
    return _table(projection, {}, columns, [])


def states_of_nature(projection: Projection) -> DecisionTable:
    """Each alternative's median catches in the base state, taken in every state, as on the US west coast."""
    ensemble_draws = projection._ensemble_draws
    first = projection.first_year
    weights = ensemble_draws.weights
    members = projection.draws["member"].to_numpy()
    if len(ensemble_draws.members) > 1:
        states = {member.name: members == member.name for member in ensemble_draws.members}
        shares = np.array([weights[is_in_state].sum() for is_in_state in states.values()])
        heaviest = np.flatnonzero(np.isclose(shares, shares.max()))
        base = list(states)[heaviest[(len(heaviest) - 1) // 2]]
        note = f"The states are the members. Catches are those of {base}."
    elif len(weights) >= 4:
        rank = np.argsort(np.argsort(ensemble_draws.members[0].series["spawning_biomass"][:, -1])) / len(
            weights
        )
        states = {name: (rank >= low) & (rank < high) for name, (low, high) in _STATES.items()}
        base = "base"
        note = (
            "The states are the lowest quarter, "
            f"middle half and highest quarter of spawning biomass in {ensemble_draws.last_year}."
        )
    else:
        raise InputError(
            Problem("states of nature", "there is only one", "Give several runs, or one with its draws.")
        )

    def medians(values: xr.DataArray, is_in_state: np.ndarray) -> pd.Series:
        cells = values.sel(year=slice(first, None)).isel(draw=is_in_state)
        state_weights = weights[is_in_state] / weights[is_in_state].sum()
        return cells.reduce(
            lambda array, axis: np.apply_along_axis(median, axis, array, state_weights), "draw"
        ).to_series()

    catch = medians(projection.draws["catch"], states[base])
    streams = {
        name: Catch(by_year.dropna().tolist()) for name, by_year in catch.groupby("alternative", sort=False)
    }
    reprojection = Projection(
        ensemble_draws, streams | projection._by_fleet, int(projection.draws["year"][-1]) - first
    )
    unit = projection.ensemble._unit_of
    columns: dict[str, tuple[Heading, pd.Series]] = {
        "catch": (("", reprojection._catch_heading(), f"({unit('biomass')})"), catch)
    }
    for name, is_in_state in states.items():
        title = f"{name} ({weights[is_in_state].sum():.0%})"
        for quantity, words in (
            ("spawning_biomass", ("Spawning biomass", f"({unit('spawning_biomass')})")),
            ("relative_spawning_biomass", ("Relative", "")),
        ):
            columns[f"{quantity}.{name}"] = (
                (title, *words),
                medians(reprojection.draws[quantity], is_in_state),
            )
    return DecisionTable.of(columns, reprojection, [note, "Values are medians within each state."])


def user_columns(risks: Mapping[str, Event] | None) -> Columns:
    if risks is not None and not isinstance(risks, Mapping):
        raise InputError(
            Problem("risks", "these have no names", 'Write, say, {"below_limit": scal.Risk(below=2600)}.')
        )
    return {
        f"p_{str(name).removeprefix('p_')}": (
            ("Risks", str(name), str(risk) if isinstance(risk, Risk) else ""),
            risk,
        )
        for name, risk in (risks or {}).items()
    }


def _as_event(event: xr.DataArray) -> Event:
    return lambda _: event


def _table(
    projection: Projection, medians: Mapping[str, tuple[Heading, pd.Series]], risks: Columns, notes: list[str]
) -> DecisionTable:
    ensemble_draws = projection._ensemble_draws
    first = projection.first_year
    # Rounding takes off the last digits that solving the catch equation leaves.
    catch = projection._medians("catch")[first].map(lambda value: float(f"{value:.6g}"))
    unit = f"({projection.ensemble._unit_of('biomass')})"
    columns = {"catch": (("Medians", f"{projection._catch_heading()} in {first}", unit), catch)}
    if not np.allclose(projection.draws["landings"], projection.draws["dead_catch"], equal_nan=True, atol=0):
        other = next(name for name in CATCH_WORDS if name != ensemble_draws.catch_of)
        heading = ("Medians", f"{CATCH_WORDS[other].capitalize()} in {first}", unit)
        columns[other] = heading, projection._medians(other)[first]
    columns |= medians
    if "spr" in projection.draws:
        columns["spr"] = ("Medians", "SPR", f"in {first}"), projection._medians("spr")[first]
    return with_risks(projection, columns, risks, notes)


def with_risks(
    projection: Projection, medians: Mapping[str, tuple[Heading, pd.Series]], risks: Columns, notes: list[str]
) -> DecisionTable:
    """The table of these columns, and then of the chance of each risk."""
    ensemble_draws = projection._ensemble_draws
    columns = dict(medians)
    rows = projection.draws.indexes["alternative"]
    errors = [np.zeros(len(rows))]
    for name, (heading, event) in risks.items():
        occurs = occurrences(name, event, projection)
        columns[name] = (
            heading,
            pd.Series(np.clip(np.round(occurs @ ensemble_draws.weights, 12), 0, 1), rows),
        )
        errors.append(ensemble_draws.monte_carlo_error(occurs))
    columns["monte_carlo_error"] = ("", "", ""), pd.Series(np.max(errors, axis=0), rows)
    if ensemble_draws.deterministic:
        columns = {
            name: (("Values", *heading[1:]) if heading[0] == "Medians" else heading, values)
            for name, (heading, values) in columns.items()
        }
        notes = [
            "Each run has one trajectory, so there are no chances: events happen (yes, 1) or not (no, 0).",
            *notes,
        ]
    else:
        notes = [
            "Chances are times out of 100. Their Monte Carlo standard error is at most "
            f"{100 * np.max(errors):.1f}, with seed {ensemble_draws.seed}.",
            *notes,
        ]
    return DecisionTable.of(columns, projection, notes)
