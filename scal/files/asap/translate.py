"""An input file of ASAP 3, translated into an age-structured model."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from scal.files.asap.fisheries import fishery
from scal.files.asap.inputs import TEST_VALUE, Inputs
from scal.files.asap.names import names, title
from scal.files.asap.recruitment import recruitment
from scal.files.asap.selectivity import fleet_curves
from scal.files.asap.stream import Stream
from scal.files.asap.surveys import survey
from scal.files.asap.translation import Translation
from scal.files.model_file import Draft
from scal.files.text import read_text
from scal.spec.notes import as_warning
from scal.spec.problems import InputError, Problem, listing

_VERSION = re.compile(r'^\s*"?#\s*ASAP VERSION\s*(\d*)', re.IGNORECASE | re.MULTILINE)
_TEST_LINE = re.compile(rf"^[ \t]*{TEST_VALUE}[ \t,;]*(#.*)?$", re.MULTILINE)
_OTHER_SUFFIXES = (".toml", ".csv", ".xlsx", ".nc", ".json")


def is_asap_file(path: Path) -> bool:
    """By its first comment or its test value, whatever its name."""
    if not path.is_file() or path.suffix.lower() in _OTHER_SUFFIXES:
        return False
    try:
        text = read_text(path)
    except InputError:
        return False
    return bool(_VERSION.search(text[:2000]) or _TEST_LINE.search(text))


def read_asap(path: Path) -> Draft:
    notes: list[str] = []
    text = read_text(path, notes)
    if (version := _VERSION.search(text[:2000])) and version[1] not in ("", "3"):
        where = f"{path}, line {text.count(chr(10), 0, version.end()) + 1}"
        what = f"scal does not support the files of ASAP {version[1]}"
        raise InputError(Problem(where, what, "Save the model as a file of ASAP 3."))
    stream = Stream(text, str(path))
    inputs = Inputs.read(stream)
    if stream.interrupted and stream.unheaded:
        signs = f"{stream.interrupted}, and {stream.unheaded}"
        notes.append(as_warning(f"In {path.name}, {signs}. Check that the rows between them are in place."))
    model = Translation(inputs, *names(stream, inputs.size, notes))
    settings = {"name": title(text) or path.stem, **_stock(model), "fleets": _fleets(model)}
    settings |= _reporting(model)
    if int(inputs.guesses.are_ignored):
        remedy = "Write 0. ASAP would replace even the values that are fixed."
        model.refuse(inputs.guesses.are_ignored, "the option to ignore the guesses", remedy)
    if problems := model.findings.problems():
        raise InputError(problems)
    settings["objective"] = {"constants": "log_sd", "added_constant": float(model.constant)}
    return Draft(
        settings,
        model.tables(str(path)),
        source=str(path),
        notes=(*notes, *model.findings.notes),
        origins={(): str(path), **model.origins},
    )


def _stock(model: Translation) -> dict[str, Any]:
    inputs = model.inputs
    biology = inputs.biology
    mortality = biology.natural_mortality
    model.add_at_age("natural_mortality_at_age", mortality.lines, natural_mortality=mortality.values)
    weights = biology.weight(biology.pointers[-1])
    model.add_at_age("weight_at_age", weights.lines, series="stock", weight=weights.values)
    fecundity = biology.maturity.values
    spawning: dict[str, Any] = {"timing": float(biology.spawning_time)}
    if biology.counts_spawners:
        spawning["unit"] = "thousands of mature fish"
    else:
        fecundity = fecundity * biology.weight(biology.pointers[-2]).values
    if not fecundity[-1].any():
        what = "no fish spawn in the last year, which scales the stock-recruit curve"
        raise InputError(Problem(biology.maturity[-1].where, what, "Check maturity and the weights."))
    model.add_at_age("weight_at_age", biology.maturity.lines, series="spawning", weight=fecundity)
    model.note(
        "ASAP's files do not state units. Results are in the file's, labelled as t, kg and thousands of fish."
    )
    max_f = inputs.guesses.max_f
    model.origins |= {("spawning",): biology.spawning_time.where, ("fishing",): max_f.where}
    model.origins["recruitment",] = inputs.guesses.stock_size.where
    model.note(
        f"ASAP's maximum F of {float(max_f):g} is a bound here, where ASAP has a steep penalty above it."
    )
    return {
        "units": {"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
        "stock": {"plus_age": inputs.size.ages[-1], "female_fraction": 1.0},
        "biology": {"combined": {}},
        "spawning": spawning,
        "recruitment": recruitment(model, fecundity),
        "fishing": {"max_f": float(max_f)},
    }


def _fleets(model: Translation) -> dict[str, Any]:
    inputs = model.inputs
    curves = fleet_curves(model)
    fleets = {}
    for number, name in enumerate(model.fleet_names):
        fleets[name] = fishery(model, number) | curves[number]
        model.origins["fleets", name] = inputs.fleets.catch[number][0].where
        model.origins["fleets", name, "f"] = inputs.guesses.f[number].where
    model.origins["fleets",] = inputs.tasks.is_directed.where
    is_used = inputs.indices.is_used.values == 1
    for number in np.flatnonzero(is_used).tolist():
        fleets[model.index_names[number]] = survey(model, number, curves)
        model.origins["fleets", model.index_names[number]] = inputs.indices.data[number][0].where
    if unused := [name for name, used in zip(model.index_names, is_used, strict=True) if not used]:
        model.note(f"The indices that the file does not use are left out: {listing(unused, 20)}.")
    return fleets


def _reporting(model: Translation) -> dict[str, Any]:
    """The reference points, and notes on what ASAP does after its fit."""
    inputs = model.inputs
    weighting = inputs.fleets.reported_weighting
    if int(weighting) == 3:
        reason = (
            "scal has no mean F weighted by biomass, so reference_f and reference points have the plain mean"
        )
        model.note(as_warning(f"{weighting.where}: {reason}."))
    pointers = inputs.biology.pointers.values
    if np.any(pointers[: 2 * inputs.size.fleets : 2] != pointers[-4]):
        model.note("Yields have each fleet's own weights, where ASAP's have those of the total catch.")
    if any(f.values.any() for f in inputs.fleets.released) and np.any(pointers[:-2:2] != pointers[1:-2:2]):
        model.note("The discards' own weights apply to their fit. Dead discards in advice have the catch's.")
    if inputs.tasks.projects:
        model.note("The file's projections are not run. For projections, use scal decide.")
    if inputs.tasks.samples:
        model.note("The file's MCMC is not run. For a posterior, use scal sample.")
    model.origins["reference_points",] = inputs.fleets.reported_ages.where
    points = {"f": "mean_by_numbers" if int(weighting) == 2 else "mean", "spr_target": 0.4}
    return {"reference_points": points | {"f_ages": inputs.fleets.reported_ages.values.astype(int).tolist()}}
