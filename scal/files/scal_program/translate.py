"""SCAL's control and starting values as settings, with the conventions of the published halibut run.

The program's source is not public. Its conventions were inferred from its output for that run.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scal.files.model_file import Draft
from scal.files.scal_program.blocks import Blocks
from scal.files.scal_program.data import Data
from scal.spec.idle.notes import Idle, idle_notes
from scal.spec.problems import InputError, Problem
from scal.spec.table import Table

_T0 = {"female": 0.49, "male": 0.88}
_FIRST_LIMITED_YEAR = 1988
_WEIGHT_FACTOR = 2  # SCAL's data terms lack the factor 0.5
_RANDOM_WALKS = ("S50_a", "S95_a", "S95_d", "S50_d")


def is_scal_folder(folder: Path) -> bool:
    controls = [path for path in folder.glob("*") if path.suffix.casefold() == ".ctl" and path.is_file()]
    return any(b"nFisheries" in path.read_bytes() for path in controls)


def read_scal_folder(folder: Path) -> Draft:
    blocks = Blocks(folder)
    data = Data.of(blocks)
    _refuse_unsupported(data)
    tables = {name: Table(frame, f"{folder}, translated {name}") for name, frame in data.tables().items()}
    with np.errstate(over="ignore"):  # an infinite value is refused with the other settings
        settings = _settings(data)
    for table, section in (("length_compositions", "lengths"), ("proportion_female", "proportion_female")):
        for name in set(data.length_fleets) - set(tables[table].frame["fleet"]):
            del settings["fleets"][name][section]
    surveyed = [f"{name} {data.landings[:, data.fleets.index(name)].sum():g} t" for name in data.index_fleets]
    notes = (
        "SCAL's files do not hold these, so they are as in the published halibut run; check them: units of "
        f"t, g and cm; t0 of {_T0['female']} for females and {_T0['male']} for males; size limits from "
        f"{_FIRST_LIMITED_YEAR}, for all fleets but surveys of numbers; the constants added before logs.",
        "Weights are twice the files', because SCAL's data terms lack the factor 0.5. "
        "Proportions female are shown but not fitted.",
        f"Surveys take no fish, as in SCAL, so their landings are left out ({', '.join(surveyed)} in all).",
        f"These entries of SCAL's files are not used: {', '.join(blocks.unread())}.",
        *idle_notes(_idle_values(data)),
    )
    return Draft(settings, tables, source=f"{folder}, translated setting", notes=notes)


def _refuse_unsupported(data: Data) -> None:
    blocks = data.blocks
    problems = []
    for label in ("ph_logit_h", "ph_log_SSB0", *(f"ph_selDevs_{walk}" for walk in _RANDOM_WALKS)):
        if blocks.number(label) > 0:
            remedy = "Make the phase negative, import, and then add Beverton-Holt recruitment or time blocks."
            problems.append(Problem(blocks.where(label), "estimating this cannot be translated", remedy))
    for label in (f"dev_{walk.replace('_', '_gt_')}" for walk in _RANDOM_WALKS):
        if blocks.array(label, len(data.fleets), len(data.years)).any():
            what = "yearly changes of selectivity cannot be translated"
            problems.append(Problem(blocks.where(label), what, "Set them to 0, import, and add time blocks."))
    if problems:
        raise InputError(problems)


def _idle_values(data: Data) -> Iterator[Idle]:
    """Values that have no effect for one fleet, in entries that other fleets use."""
    blocks = data.blocks
    count = len(data.fleets)
    is_domed = blocks.array("domeSelectivity", count)
    phases = blocks.array("ph_selOffsets", 3, count)
    for position, name in enumerate(data.fleets):
        if not is_domed[position] and (phases[1:, position] > 0).any():
            yield Idle(f"rows 2 and 3 of ph_selOffsets for {name}", "the fleet's selectivity is not domed")
        if name in data.index_fleets and blocks.array("dM", count)[position]:
            yield Idle(f"dM of {name}", "a survey takes no fish")
    in_numbers = blocks.array("idxNumbers", len(data.index_fleets))
    surveys_of_numbers = [name for name, flag in zip(data.index_fleets, in_numbers, strict=True) if flag]
    for name, limit in zip(
        data.length_fleets, blocks.array("sizeLimit", len(data.length_fleets)), strict=True
    ):
        if name in surveys_of_numbers and limit > 0:
            yield Idle(f"sizeLimit of {name}", "a survey of numbers has no size limit")


def _parameter(value: float | np.ndarray, phase: float) -> dict[str, Any]:
    """ADMB fixes a parameter whose phase is not positive."""
    return {"value": value, "phase": int(phase)} if phase > 0 else {"value": value, "estimate": False}


def _settings(data: Data) -> dict[str, Any]:
    blocks = data.blocks
    number = data.blocks.number
    ages = blocks.count("nAges")
    return {
        "name": f"SCAL model from {blocks.folder.resolve().name}",
        "units": {"biomass": "t", "body_weight": "g", "length": "cm"},
        "stock": {"first_age": 1, "plus_age": ages, "length_bins": data.bins},
        "size": {"key": "density", "weight_by": "mean_length"},
        "biology": {sex: _biology(blocks, sex) for sex in _T0},
        "maturity": {
            "by": "age",
            "midpoint": number("aMat_50"),
            "width": number("aMat_95") - number("aMat_50"),
        },
        "recruitment": {
            "form": "mean",
            "mean": _parameter(np.exp(number("log_avgR")), number("ph_log_avgR")),
            "sd": number("priorSD_R"),
            "deviations": _parameter(blocks.array("recDevs", len(data.years) - 1), number("ph_recDevs")),
            "initial_deviations": _parameter(blocks.array("init_recDevs", ages), number("ph_initRecDevs")),
        },
        "fishing": {"method": "newton_steps", "steps": blocks.count("baranovIter")},
        "fleets": {name: _fleet(data, name) for name in data.fleets},
    }


def _biology(blocks: Blocks, sex: str) -> dict[str, Any]:
    number = blocks.number
    code = sex[0]
    mortality = _parameter(np.exp(blocks.array("log_M", 2)["mf".index(code)]), number("ph_M"))
    if "phase" in mortality:
        mortality["prior"] = {
            "distribution": "normal",
            "mean": number("prior_initM"),
            "sd": number("priorSD_initM"),
        }
    return {
        "natural_mortality": mortality,
        "growth": {
            "asymptotic_length": number(f"lInf_{code}"),
            "rate": number(f"vonK_{code}"),
            "t0": _T0[sex],
            "cv": number(f"cvL_{code}"),
        },
        "weight": {"coefficient": number("wt_a"), "exponent": number("wt_b")},
    }


def _fleet(data: Data, name: str) -> dict[str, Any]:
    blocks = data.blocks
    position = data.fleets.index(name)
    fleet: dict[str, Any] = {"kind": "fishery"}
    if name in data.index_fleets:
        fleet = _survey(data, data.index_fleets.index(name))
    fleet["selectivity"] = _selectivity(data, position)
    if name in data.fisheries:
        log_f = blocks.array("log_Finit", len(data.fisheries))[data.fisheries.index(name)]
        fleet["initial_f"] = _parameter(np.exp(log_f), blocks.number("ph_Finit"))
    if name not in data.length_fleets:
        if name in data.fisheries:
            what = f"the fishery {name} has no length series, and so no size limit"
            raise InputError(Problem(blocks.where("lenIndex"), what, "Give it one, with all values -1."))
        return fleet
    series = data.length_fleets.index(name)
    count = len(data.length_fleets)
    first, last = (
        data.by_length_series(f"len{end}Year", len(data.years))[series] for end in ("First", "Last")
    )
    fleet["lengths"] = {
        "weight": _WEIGHT_FACTOR * blocks.array("lenLikeWeight", count)[series],
        **_period(data, first, last),
        "timing": 0,
        "max_length": data.bins[data.by_length_series("lastBin", len(data.bins))[series] - 1],
        "added_constant": {"female": 0.01, "male": 0.001, "combined": 0.01},
        "zeros": "match",
    }
    fleet["proportion_female"] = {"likelihood": "lognormal", "weight": 0, "timing": 0}
    if fleet.get("index", {}).get("measures") != "numbers":
        limit = {"first_year": _FIRST_LIMITED_YEAR, "minimum": blocks.array("sizeLimit", count)[series]}
        fleet["retention"] = {"by": "mean_length", "size_limits": [limit]}
        fleet["lengths"]["partition"] = {"female": "legal", "male": "legal", "combined": "whole"}
        fleet["proportion_female"]["partition"] = "legal"
        if name in data.fisheries:
            fleet["retention"]["discard_mortality"] = blocks.array("dM", len(data.fleets))[position]
        else:
            fleet["index"]["partition"] = "whole"
    return fleet


def _period(data: Data, first: int, last: int) -> dict[str, int]:
    """Years from time steps. An end that equals the model's is omitted, so that later years are included."""
    ends = {"first_year": (first, 1), "last_year": (last, len(data.years))}
    return {key: data.years[step - 1] for key, (step, model_end) in ends.items() if step != model_end}


def _survey(data: Data, series: int) -> dict[str, Any]:
    blocks = data.blocks
    count = len(data.index_fleets)
    first, last = (
        blocks.integers(f"idx{end}Year", count, maximum=len(data.years))[series] for end in ("First", "Last")
    )
    in_numbers, relative = (
        blocks.integers(label, count, minimum=0, maximum=1)[series] for label in ("idxNumbers", "idxRelative")
    )
    index = {
        "measures": "numbers" if in_numbers else "biomass",
        "weight": _WEIGHT_FACTOR * blocks.array("idxLikeWeight", count)[series],
        **_period(data, first, last),
        "added_constant": 0.01,
        **({} if relative else {"catchability": 1}),
    }
    return {"kind": "survey", "timing": blocks.array("fracYearSurvey", count)[series], "index": index}


def _selectivity(data: Data, position: int) -> dict[str, Any]:
    """SCAL chains the points of a curve by log gaps: L50, L95, then the descending L95 and L50.

    Each gap comes out 1 cm shorter than its value. In the first year the last three points lie 1 cm higher.
    """
    blocks = data.blocks
    count = len(data.fleets)
    first_year = data.years[0]
    midpoint = np.exp(blocks.number(f"log_S50_g_a[{position + 1}]"))
    gaps = [
        np.expm1(blocks.number(f"dev_{point}[{position + 1}]")) for point in ("S95_g_a", "S95_g_d", "S50_g_d")
    ]
    phases = blocks.array("ph_selOffsets", 3, count)[:, position]

    def with_first_year_shift(value: float, phase: float) -> dict[str, Any]:
        block = {"first_year": first_year, "last_year": first_year, "value": value + 1, "estimate": False}
        return _parameter(value, phase) | {"blocks": [block]}

    selectivity = {
        "form": "logistic",
        "by": "mean_length",
        "normalise": "ages",
        "midpoint": _parameter(midpoint, blocks.array("ph_sel50", count)[position]),
        "width": with_first_year_shift(gaps[0], phases[0]),
    }
    if blocks.integers("domeSelectivity", count, minimum=0, maximum=1)[position]:
        selectivity |= {
            "form": "dome",
            "descending_midpoint": with_first_year_shift(midpoint + sum(gaps), phases[1]),
            "descending_width": _parameter(gaps[2], phases[2]),
        }
    return selectivity
