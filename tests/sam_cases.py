"""Reference stocks with other configurations, for the options that none of them uses."""

import functools
import json
import shutil

import numpy as np
from lowestoft_files import change_configuration, survey

_NONE = [-1] * 6


def _with_indices(folder):
    """Invented indices, which follow SAM's spawning biomass and recruits."""
    expected = json.loads((folder / "expected.json").read_text())
    years = np.arange(1985, 2016)
    blocks = []
    for step, (name, quantity) in enumerate((("SSB", "ssb"), ("TSB", "ssb"), ("TSN", "recruits")), start=2):
        values = [expected[quantity][str(year)] / 1000 * np.exp(0.3 * np.sin(step * year)) for year in years]
        indices = [
            [1, -1 if year == 1990 else f"{value:.4g}"] for year, value in zip(years, values, strict=True)
        ]
        blocks.append(survey(name, indices, years[0], (-1, -1), (0.2, 0.6)))
    path = folder / "survey.dat"
    path.write_text(path.read_text().rstrip() + "\n" + "".join(blocks))


def _with_weights(folder, scale=1):
    """For the 52 years and 6 ages of North Sea cod's catch, as SAM's `write.ices` gives an attribute."""
    weights = ["NA" if cell % 5 == 0 else f"{scale * (0.02 + 0.01 * (cell % 7)):g}" for cell in range(52 * 6)]
    path = folder / "cn.dat"
    attribute = f"\n#'@weight\n##' structure(c({', '.join(weights)}),\n##' dim = c(52L, 6L))\n"
    path.write_text(path.read_text().rstrip() + attribute)


def _without_configuration(folder):
    (folder / "model.cfg").unlink()


def _first_only(key):
    return [key, *_NONE[1:]]


CASES = {
    "defaults": ("nscod", {}, _without_configuration),
    "defaults_from_age_0": ("nsher", {}, _without_configuration),
    "ricker": ("ICEherring", {"stockRecruitmentModelCode": 1}, None),
    "beverton_holt_means": ("SNEMAYT", {"stockRecruitmentModelCode": 2, "logNMeanAssumption": [1, 1]}, None),
    "shepherd": ("SNEMAYT", {"stockRecruitmentModelCode": 66, "corFlag": 4}, None),
    "indices_and_plus_groups": (
        "nscod",
        {
            "maxAgePlusGroup": [1, 1, 1, 0, 0, 0],
            "keyLogFsta": [[0, 1, 2, 3, 4, 4], *[_NONE] * 5],
            "keyLogFpar": [_NONE, [0, 1, 2, 3, 3, -1], [4, 5, 6, 3, -1, -1], *map(_first_only, (7, 8, 9))],
            "keyQpow": [_NONE, _first_only(0), _first_only(0), _first_only(1), _NONE, _NONE],
            "keyVarF": [[0] * 6, *[_NONE] * 5],
            "keyVarObs": [
                [0, 1, 2, 2, 2, 2],
                [3, 4, 4, 4, 4, -1],
                [3, 4, 4, 4, -1, -1],
                *map(_first_only, (4, 5, 5)),
            ],
            "obsCorStruct": ['"ID"'] * 6,
            "keyCorObs": [_NONE[1:]] * 6,
            "keyBiomassTreat": [-1, -1, -1, 0, 5, 6],
            "obsLikelihoodFlag": ['"LN"'] * 6,
            "fixVarToWeight": 0,
            "fracMixObs": [0] * 6,
            "predVarObsLink": [_NONE] * 6,
        },
        _with_indices,
    ),
    "periods_and_scales": (
        "nscod",
        {
            "stockRecruitmentModelCode": 3,
            "constRecBreaks": [1986, 1997.5],
            "keyLogFsta": [[0, 2, 1, 3, 4, 4], _NONE, _NONE],
            "noScaledYears": 5,
            "keyScaledYears": [1996, 1997, 1998, 1999, 2001],
            "keyParScaledYA": [[0] * 6, [0] * 6, [1, 1, 2, 2, 2, -1], [1, 1, 3, 3, 3, -1], [4] * 6],
            "obsCorStruct": ['"ID"', '"AR"', '"AR"'],
            "keyVarObs": [[0] * 6, [1, 1, 1, 1, 1, -1], [2, 2, 2, 2, -1, -1]],
            "keyCorObs": [["NA"] * 5, [0, 0, 0, 0, -1], [0, 0, 0, -1, -1]],
        },
        functools.partial(_with_weights, scale=20),
    ),
    "given_variances": (
        "nscod",
        {
            "fixVarToWeight": 1,
            "keyVarLogN": [0, 1, 1, 1, 1, 0],
            "keyVarF": [[0] * 6, _NONE, _NONE],
            "keyVarObs": [[0] * 6, [1, 1, 1, 1, 1, -1], [2, 2, 2, 2, -1, -1]],
            "logNMeanAssumption": [1, 0],
        },
        _with_weights,
    ),
}


def written(name, stocks, folder):
    stock, keys, change = CASES[name]
    folder.mkdir()
    for path in (path for path in (stocks / stock).iterdir() if path.is_file()):
        shutil.copyfile(path, folder / path.name)
    change_configuration(folder / "model.cfg", keys)
    if change:
        change(folder)
    (folder / "expected.json").unlink()
    return folder
