"""The model atlantic-halibut in TMB: its input, and running it through R."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

SOURCE = Path(__file__).parent / "tmb"
SHAPE = ("midpoint", "width", "descending_midpoint", "descending_width")
SEXES = ("female", "male", "combined")


def is_installed():
    rscript = shutil.which("Rscript")
    return (
        bool(rscript) and subprocess.run([rscript, "-e", "library(TMB)"], capture_output=True).returncode == 0
    )


def run(folder, task, timeout=None):
    shutil.copy(SOURCE / "halibut.cpp", folder)
    command = ["Rscript", SOURCE / "halibut.R", folder, task]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    if done.returncode:
        raise RuntimeError(f"TMB's {task} failed:\n{done.stdout}\n{done.stderr}")
    names = ("seconds", "objective", "gradient", "spawning_biomass", "sd")
    lines = [line.split() for line in done.stdout.splitlines()]
    return {line[0]: np.array(line[1:], dtype=float) for line in lines if line and line[0] in names}


def write_input(folder, model, start, optimum, newton_steps):
    """`start` and `optimum` hold every parameter by scal's name. Returns the names in TMB's order."""
    fleets = list(model.settings["fleets"])
    shapes = [[f"fleets.{fleet}.selectivity.{key}" for key in SHAPE] for fleet in fleets]
    free = model.parameters.query("estimated").index
    estimated = np.isin(shapes, free)

    def parameters(values):
        shape = np.array([[values.get(name, 1.0) for name in row] for row in shapes])
        shape[:, 1::2] = np.log(shape[:, 1::2])
        return {
            "log_mean_recruits": np.log(values["recruitment.mean"]),
            "deviations": values.filter(like="recruitment.deviations").to_numpy(),
            "initial_deviations": values.filter(like="initial_deviations").to_numpy(),
            "log_sigma_r": np.log(values["recruitment.sd"]),
            "initial_f": values["fleets.LL3.initial_f"],
            "shape": shape,
        }

    content = {
        "data": _data(model) | {"newton_steps": newton_steps},
        "start": parameters(start),
        "optimum": parameters(optimum),
        "estimated": estimated,
    }
    Path(folder, "input.R").write_text(
        "".join(f"{name} <- {_in_r(value)}\n" for name, value in content.items())
    )
    deviations = [name for kind in (".deviations", ".initial_deviations") for name in free if kind in name]
    return ["recruitment.mean", *deviations, "fleets.LL3.initial_f", *np.array(shapes).T[estimated.T]]


def _data(model):
    """From the model file and tables alone, so that it is independent of scal's engine."""
    settings = model.settings
    tables = model.data
    fleets = settings["fleets"]
    fisheries = [name for name, fleet in fleets.items() if fleet["kind"] == "fishery"]
    surveys = [name for name in fleets if name not in fisheries]
    landings = tables["catch"].pivot(index="year", columns="fleet", values="catch")[fisheries]
    index = tables["indices"].pivot(index="year", columns="fleet", values="value")
    bins = list(settings["stock"]["length_bins"])
    limit = fleets["LL3"]["retention"]["size_limits"][0]
    priors = [
        [fleet["selectivity"].get(key, {}).get("prior", {}) for key in SHAPE] for fleet in fleets.values()
    ]
    return {
        **_biology(settings),
        **_samples(tables["length_compositions"], fleets, bins, landings.index[0], limit),
        "landings": landings.to_numpy(),
        "discard_mortality": [fleets[name]["retention"]["discard_mortality"]["value"] for name in fisheries],
        "first_limited_year": limit["first_year"] - landings.index[0],
        "first_legal_bin": bins.index(limit["minimum"]),
        "is_dome": [fleet["selectivity"]["form"] == "dome" for fleet in fleets.values()],
        "prior_centre": [
            [prior.get("mean", np.log(prior.get("median", 1))) for prior in row] for row in priors
        ],
        "prior_sd": [[prior.get("sd", 0) for prior in row] for row in priors],
        "index": index.reindex(landings.index)[surveys].fillna(0).to_numpy(),
        "index_in_biomass": [fleets[name]["index"]["measures"] == "biomass" for name in surveys],
        "index_weight": fleets["RV"]["index"]["weight"],
    }


def _biology(settings):
    ages = np.arange(1, settings["stock"]["plus_age"] + 1)
    lower = np.array(settings["stock"]["length_bins"])
    edges = np.concatenate([[-np.inf], lower[1:], [np.inf]])
    keys = []
    for sex in SEXES[:2]:
        growth = {name: item["value"] for name, item in settings["biology"][sex]["growth"].items()}
        mean = growth["asymptotic_length"] * (1 - np.exp(-growth["rate"] * (ages[:, None] - growth["t0"])))
        length = stats.norm(mean, growth["cv"] * mean)
        keys.append(np.where(edges[:-1] > mean, -np.diff(length.sf(edges)), np.diff(length.cdf(edges))))
    female = settings["biology"]["female"]
    midpoint = lower + (lower[1] - lower[0]) / 2
    weight = (
        1e-6 * female["weight"]["coefficient"]["value"] * midpoint ** female["weight"]["exponent"]["value"]
    )
    maturity = settings["maturity"]
    mature = 1 / (1 + 19.0 ** ((maturity["midpoint"]["value"] - ages) / maturity["width"]["value"]))
    return {
        "key": np.concatenate(keys),
        "midpoint": midpoint,
        "bin_weight": weight,
        "fecundity": np.concatenate([mature * (keys[0] @ weight), 0 * ages]),
        "M": female["natural_mortality"]["value"],
    }


def _samples(lengths, fleets, bins, first_year, limit):
    samples = []
    observed = []
    series = {}
    for (fleet, sex, year), rows in lengths.groupby(["fleet", "sex", "year"]):
        options = fleets[fleet]["lengths"]
        if options["weight"][sex] == 0:
            continue
        legal_only = options.get("partition", {}).get(sex) == "legal"
        shares = pd.Series(rows["proportion"].to_numpy(), rows["length"]).reindex(bins, fill_value=0)
        if legal_only and year >= limit["first_year"]:
            shares[shares.index < limit["minimum"]] = 0
        window = bins.index(rows["length"].min()), bins.index(rows["length"].max())
        number = series.setdefault((fleet, sex), len(series))
        samples.append(
            [year - first_year, list(fleets).index(fleet), SEXES.index(sex), legal_only, *window, number]
        )
        observed.append(shares.to_numpy())
    return {"sample": samples, "observed": observed}


def _in_r(value):
    if isinstance(value, dict):
        return "list(" + ",\n".join(f"{name} = {_in_r(item)}" for name, item in value.items()) + ")"
    array = np.asarray(value, dtype=float)
    numbers = "c(" + ",".join(map(repr, array.ravel().tolist())) + ")"
    return f"matrix({numbers}, {len(array)}, byrow = TRUE)" if array.ndim == 2 else numbers
