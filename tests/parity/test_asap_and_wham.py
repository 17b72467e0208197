"""Real assessments, against the results that ASAP and WHAM stored."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from conftest import reference_folder
from stocks import series

import scal
from scal.files.asap.translate import read_asap

pytestmark = pytest.mark.slow


def as_it_was_run(path, results, folder):
    """The file, with the months that ASAP's results echo.

    Haddock's results are of a run with fractions of the year in their place. The other files do not change.
    """
    text = path.read_text()
    months, is_used = (re.search(rf"# {name}.*\n(.*)", text) for name in ("Index Month", "Use Index"))
    echoed = iter(results["control.parms"]["index.month"])
    pairs = zip(months[1].split(), is_used[1].split(), strict=True)
    line = " ".join(str(next(echoed)) if used == "1" else month for month, used in pairs)
    (folder / path.name).write_text(text[: months.start(1)] + line + text[months.end(1) :])
    return folder / path.name


@pytest.mark.parametrize("stock", ["snemayt_simple", "snemayt_2017", "pollock", "gbhaddock"])
def test_a_fit_from_the_files_own_guesses_is_asaps(stock, tmp_path):
    folder = reference_folder(f"reference/asap/{stock}")
    results = json.loads((folder / "results.json").read_text())
    (path,) = folder.glob("*.[dD][aA][tT]")
    fit = scal.fit(
        read_asap(as_it_was_run(path, results, tmp_path) if stock == "gbhaddock" else path).finish()
    )
    errors = {
        name: np.abs(series(fit, name).to_numpy() / results[theirs] - 1).max()
        for name, theirs in (("spawning_biomass", "SSB"), ("reference_f", "F.report"))
    }
    errors["F40%"] = abs(fit.quantities.loc["f_spr_target", "estimate"] / results["Fref"]["F40"] - 1)
    print(stock, fit.objective, results["like"]["lk.total"], errors)
    assert fit.converged
    assert fit.objective == pytest.approx(results["like"]["lk.total"], abs=0.05)
    assert max(errors.values()) < 0.005


def by_age(fully_selected):
    values = {
        str(age): 1.0 if age in fully_selected else {"value": 0.5, "lower": 0, "upper": 1}
        for age in range(1, 7)
    }
    return {"form": "segments", "by": "age", "in_logs": False, "values": values}


def wham_example(folder, has_states, is_logistic_normal):
    """Only the tables come from the ASAP file."""
    ages = {"likelihood": "logistic_normal", "sd": {"value": 5}} if is_logistic_normal else {}
    index = {"measures": "numbers", "likelihood": "lognormal_mean", "catchability": {"value": 3e-4}}
    settings = {
        "units": {"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
        "stock": {"plus_age": 6, "female_fraction": 1},
        "biology": {"combined": {}},
        "spawning": {"timing": 0.4167},
        "recruitment": {"form": "mean", "sd": {"value": 1}, "bias_correction": {}},
        "objective": {"lognormal_density": "of_log"},
        "fleets": {
            "fleet1": {"kind": "fishery", "f": {"bias_correction": True}, "selectivity": by_age([4, 5])},
            "NEFSC_Spring": {"kind": "survey", "timing": 0.25, "index": index, "selectivity": by_age([4])},
            "NEFSC_Fall": {
                "kind": "survey",
                "timing": 0.75,
                "index": index,
                "selectivity": by_age([2, 3, 4]),
            },
        },
    }
    for fleet in settings["fleets"].values():
        fleet["ages"] = ages
    if has_states:
        settings["process_error"] = {"sd": {"value": 1}, "first_year": "parameters", "bias_correction": True}
    else:
        settings["recruitment"] |= {
            "deviations": {"random": True},
            "initial_deviations": {"weight": 0},
            "bias_correction": {"maximum": 0},
        }
    return scal.load(settings, data=read_asap(folder / "ex1_SNEMAYT.dat").finish().data)


@pytest.mark.parametrize(
    ("name", "has_states", "is_logistic_normal"),
    [("m1", False, False), ("m2", False, True), ("m3", True, False), ("m4", True, True)],
)
def test_whams_first_example_has_its_marginal_objective(name, has_states, is_logistic_normal):
    folder = reference_folder("reference/wham_snemayt")
    objective = pd.read_csv(folder / "ex1_objectives.csv", index_col="model").loc[name, "objective"]
    theirs = pd.read_csv(folder / "ex1_parameters.csv").query("model == @name and name == 'log_NAA_sigma'")
    fit = scal.fit(wham_example(folder, has_states, is_logistic_normal))
    sd = fit.parameters["estimate"].filter(["recruitment.sd", "process_error.sd.all"]).to_numpy()
    print(name, fit.objective, objective, sd, np.exp(theirs["estimate"].to_numpy()), fit.verdict)
    assert fit.objective == pytest.approx(objective, abs=0.01)
    assert sd == pytest.approx(np.exp(theirs["estimate"]), rel=0.01)
