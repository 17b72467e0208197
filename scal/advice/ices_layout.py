"""The columns of ICES's catch options table, and the table of its basis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from scal.advice import intermediate
from scal.advice.catch_options import year_before
from scal.advice.layouts import user_columns, with_risks
from scal.advice.risks import Event, Risk
from scal.advice.rules import ICES
from scal.advice.summaries import Projection
from scal.advice.table import DecisionTable, Heading
from scal.results.formatting import rounded
from scal.spec.last_catch import is_last_year_open
from scal.spec.notes import as_warning


def catch_options(
    projection: Projection, rule: ICES, risks: Mapping[str, Event] | None, notes: list[str]
) -> DecisionTable:
    year = projection.first_year
    unit = projection.ensemble._unit_of
    catch, landings, dead, f, biomass = map(
        projection._medians, ("catch", "landings", "dead_catch", "reference_f", "spawning_biomass")
    )
    in_year = f"in {year} ({unit('biomass')})"
    columns: dict[str, tuple[Heading, pd.Series]] = {
        # Rounding takes off the last digits that solving the catch equation leaves.
        "catch": (
            ("Medians", projection._catch_heading(_catch_words(projection)), in_year),
            catch[year].map(lambda x: float(f"{x:.6g}")),
        )
    }
    if not np.allclose(landings[year], dead[year], atol=0):
        columns["landings"] = ("Medians", "Projected landings", in_year), landings[year]
        columns["dead_discards"] = ("Medians", "Projected dead discards", in_year), (dead - landings)[year]
        columns["dead_catch"] = ("Medians", "Projected dead catch", in_year), dead[year]
        del columns[projection._ensemble_draws.catch_of]
    columns["reference_f"] = ("Medians", "F", f"in {year}"), f[year]
    heading = ("Medians", "Spawning biomass", f"in {year + 1} ({unit('spawning_biomass')})")
    columns[f"spawning_biomass_{year + 1}"] = heading, biomass[year + 1]
    heading = ("Change (%)", "Spawning biomass", f"{year + 1} from {year}")
    columns["spawning_biomass_change"] = heading, _change(biomass[year + 1], biomass[year])
    notes = list(notes)
    for name, words, last in (("tac", "TAC", rule.last_tac), ("advice", "advice", rule.last_advice)):
        if last:
            heading = ("Change (%)", "Catch", f"from the {words} for {year - 1}")
            columns[f"{name}_change"] = heading, _change(catch[year], last)
        elif last == 0:
            notes.append(f"The {words} for {year - 1} was 0, so there is no change from it in percent.")
    events = user_columns(risks)
    if rule.b_lim:
        heading = ("Stock status", f"Spawning biomass in {year + 1}", "is below Blim")
        events = {f"p_below_b_lim_{year + 1}": (heading, Risk(below=rule.b_lim, year=year + 1)), **events}
    basis = pd.DataFrame(_basis(projection), columns=["variable", "year", "value", "basis"])
    values = (f"{row.variable} in {row.year}, {rounded(row.value)}" for row in basis.itertuples())
    notes.append(projection.ensemble._with_biomass_name(f"Basis, as medians: {'; '.join(values)}."))
    if np.ptp(biomass[year]) > 1e-9 * biomass[year].max():
        notes.append(f"Fishing comes before spawning, so each row continues into {year + 1} until then.")
    if not _has_intermediate_year(projection):
        text = (
            f"there is no intermediate year, so this is advice for {year}. Set projection.intermediate_year."
        )
        notes.append(as_warning(text))
    table = with_risks(projection, columns, events, notes)
    table.basis = basis.assign(variable=basis["variable"].map(projection.ensemble._with_biomass_name))
    return table


def _change(new: pd.Series, old: pd.Series | float) -> pd.Series:
    """In percent, without the last digits that a solved row leaves."""
    return (100 * (new / old - 1)).round(4) + 0.0


def _catch_words(projection: Projection) -> str:
    has_discards = any(member.spec.settings.has_discards for member in projection._ensemble_draws.members)
    return projection._catch_words.capitalize() if has_discards else "Total catch"


def _has_intermediate_year(projection: Projection) -> bool:
    ensemble_draws = projection._ensemble_draws
    is_projected = projection.first_year > ensemble_draws.last_year + 1
    return is_projected or any(is_last_year_open(member.spec) for member in ensemble_draws.members)


def _basis(projection: Projection) -> Iterator[tuple[str, int, float, str]]:
    """The year before the advice, and the stock in the year of the advice under the first row."""
    ensemble_draws = projection._ensemble_draws
    member = ensemble_draws.members[0]
    section = member.spec.settings.projection
    year = projection.first_year
    is_projected = year > ensemble_draws.last_year + 1
    source = "The forecast" if is_projected else "The assessment"
    fishing = source
    if section.intermediate_year:
        fishing = f"Assumed: {intermediate.basis_words(member)}"
    elif section.interim_catch:
        fishing = f"Assumed: a catch of {rounded(section.interim_catch[-1])}"
    elif is_last_year_open(member.spec):
        fishing = "The assessment's random walk of F, without catch data"
    before = {"reference_f": ("F", fishing), "catch": (_catch_words(projection), fishing)}
    before |= {"spawning_biomass": ("Spawning biomass", source), "recruits": ("Recruits", source)}
    for quantity, (words, basis) in before.items():
        if quantity in projection.draws:
            yield words, year - 1, ensemble_draws.median(year_before(ensemble_draws, quantity)), basis
    for quantity in ("spawning_biomass", "recruits"):
        if quantity in projection.draws:
            yield before[quantity][0], year, projection._medians(quantity)[year].iloc[0], "The forecast"
