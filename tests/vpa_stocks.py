"""VPAs for the tests: a small SIMULATED stock, and native models of other programs' runs."""

import json

import numpy as np
import pandas as pd

import scal

YEARS = range(2001, 2016)
AGES = range(1, 8)
M = np.array([0.5, 0.35, 0.25, 0.2, 0.2, 0.2, 0.2])
WEIGHT = np.array([0.1, 0.4, 0.9, 1.5, 2.1, 2.6, 3.3])
MATURITY = [0.0, 0.1, 0.5, 0.9, 1.0, 1.0, 1.0]
SELECTIVITY = {
    "trawl": np.array([0.02, 0.2, 0.7, 1.0, 1.0, 1.0, 1.0]),
    "shrimp": np.array([0.2, 0.1, 0.0, 0.0, 0.0, 0.0, 0.0]),
}
CATCHABILITY = np.array([0.2, 0.5, 0.9, 1.0, 1.0])


def long(by_year_and_age, years, ages, column, **labels):
    cells = pd.MultiIndex.from_product([years, ages], names=["year", "age"])
    return pd.DataFrame({column: np.ravel(by_year_and_age)}, cells).reset_index().assign(**labels)


def population():
    """Numbers by [year and one more, age], and each fishery's F by [year, age], by a forward calculation."""
    random = np.random.default_rng(5)
    effort = 0.5 * np.exp(random.normal(0, 0.25, (2, len(YEARS), 1)))
    f = {name: own * curve for own, (name, curve) in zip(effort, SELECTIVITY.items(), strict=True)}
    numbers = [1000 * np.exp(-0.6 * np.arange(len(AGES)))]
    for z in sum(f.values()) + M:
        alive = numbers[-1] * np.exp(-z)
        numbers.append(np.r_[1000 * np.exp(random.normal(0, 0.4)), alive[:-2], alive[-2:].sum()])
    return np.array(numbers), f


def tables(log_sd=0.0):
    """Exact catches, a survey at age in spring, and an index of the biomass of ages 3 and older."""
    random = np.random.default_rng(11)
    numbers, f = population()
    z = sum(f.values()) + M
    rows = [
        long(numbers[:-1] * own / z * -np.expm1(-z), YEARS, AGES, "value", fleet=name)
        for name, own in f.items()
    ]
    seen = (numbers[:-1] * np.exp(-0.25 * z))[:, :5] * CATCHABILITY
    rows.append(
        long(seen * np.exp(random.normal(0, log_sd, seen.shape)), YEARS, AGES[:5], "value", fleet="spring")
    )
    biomass = (numbers[:-1] * -np.expm1(-z) / z * WEIGHT)[:, 2:].sum(axis=1)
    index = 0.01 * biomass * np.exp(random.normal(0, log_sd, len(YEARS)))
    return {
        "numbers_at_age": pd.concat(rows, ignore_index=True).assign(simulated=True),
        "indices": pd.DataFrame({"year": YEARS, "fleet": "summer", "value": index, "simulated": True}),
        "weight_at_age": long(WEIGHT, YEARS[:1], AGES, "weight", series="stock", sex="combined"),
    }


SETTINGS = {
    "name": "SIMULATED VPA",
    "units": {"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
    "stock": {"plus_age": 7, "female_fraction": 1.0},
    "biology": {
        "combined": {
            "natural_mortality_at_age": {str(age): m for age, m in zip(AGES, M.tolist(), strict=True)}
        }
    },
    "maturity": {"by": "age", "values": MATURITY},
    "vpa": {"survivors": "2-6", "oldest_f": {"ages": "4-5"}, "mean_indices": ["summer"]},
    "fleets": {
        "trawl": {"kind": "fishery"},
        "shrimp": {"kind": "fishery"},
        "spring": {"kind": "survey", "timing": 0.25, "numbers_at_age": {}},
        "summer": {
            "kind": "survey",
            "timing": 0.5,
            "age_selectivity": {"form": "flat", "minimum": 3},
            "index": {"measures": "biomass", "weight": 2.0},
        },
    },
    "reference_points": {"spr_target": 0.4},
}


def tuned(changes=None, **other_tables):
    data = {name: table for name, table in (tables(0.2) | other_tables).items() if table is not None}
    return scal.load(SETTINGS, data=data, settings=changes)


def catch_at_age():
    rows = tables()["numbers_at_age"].query("fleet in @SELECTIVITY")
    return rows.pivot_table("value", "year", "age", "sum").to_numpy()


def with_catch(value, year, age):
    """The numbers at age, with each fishery's catch changed in one cell."""
    table = tables(0.2)["numbers_at_age"]
    is_changed = table["fleet"].isin(SELECTIVITY) & (table["year"] == year) & (table["age"] == age)
    return table.assign(value=table["value"].mask(is_changed, value))


def _one_sex(first_age, plus_age, numbers, vpa, surveys=None):
    return {
        "units": {"biomass": "t", "body_weight": "kg", "numbers": numbers},
        "stock": {"first_age": int(first_age), "plus_age": int(plus_age), "female_fraction": 1.0},
        "biology": {"combined": {}},
        "vpa": vpa,
        "fleets": {"catch": {"kind": "fishery"}, **(surveys or {})},
    }


def plaice(folder):
    """Pope's cohort analysis from the F of XSA's last year and oldest age."""
    given = pd.read_csv(folder / "inputs.csv").assign(sex="combined")
    f = pd.read_csv(folder / "n_and_f.csv").pivot_table("f", "year", "age")
    vpa = {"method": "pope", "oldest_f": f[9].to_dict(), "last_f": f.iloc[-1][:8].to_dict()}
    cells = given[["year", "age", "sex"]]
    weights = {"stock": "stock.wt", "catch": "catch.wt"}
    data = {
        "numbers_at_age": given[["year", "age"]].assign(fleet="catch", value=given["catch.n"]),
        "weight_at_age": pd.concat(
            cells.assign(series=name, weight=given[own]) for name, own in weights.items()
        ),
        "natural_mortality_at_age": cells.assign(natural_mortality=given["m"]),
        "maturity_at_age": given[["year", "age"]].assign(maturity=given["mat"]),
    }
    return scal.load(_one_sex(1, 10, "thousands", vpa), data=data)


def toolbox_run(folder):
    return json.loads((folder / "results.json").read_text())


def adapt(folder, vpa):
    """From the inputs that the NOAA toolbox echoes. Its factors multiply residuals: weights are squares."""
    run = toolbox_run(folder)
    sizes = run["genparms"]
    years = range(sizes["minyear"], sizes["maxyear"] + 1)
    ages = range(sizes["minage"], sizes["maxage"] + 1)
    lines = next(path for path in folder.iterdir() if path.suffix.lower() == ".dat").read_text().splitlines()
    lines = [line.strip() for line in lines]
    used = np.array(lines[lines.index("CHECKED INDEX") + 1].split(), int) - 1
    names, index_ages, timings = (
        np.array(lines[lines.index("SURVEY INDEX") + n].split())[used] for n in (1, 2, 3)
    )
    observed = np.array(run["surveyobs"], float)
    indices = pd.DataFrame(
        {
            "year": np.repeat([*years, years.stop], len(used)),
            "fleet": np.tile(names, len(observed)),
            "age": np.tile(index_ages.astype(int), len(observed)),
            "value": observed.ravel(),
            "weight": np.array(run["surveywtfac"], float)[:, used].ravel() ** 2,
        }
    ).dropna()

    def by_cell(key):
        return np.array(run[key], float)[: len(years)]

    weights = {
        "stock": by_cell("stockwt"),
        "catch": by_cell("catchwt"),
        "spawning": by_cell("spstockwt") * by_cell("maturity"),
    }
    data = {
        "numbers_at_age": pd.concat(
            [long(by_cell("catchnumbers"), years, ages, "value", fleet="catch"), indices]
        ),
        "weight_at_age": pd.concat(
            long(own, years, ages, "weight", series=name, sex="combined") for name, own in weights.items()
        ),
        "natural_mortality_at_age": long(
            by_cell("natmort"), years, ages, "natural_mortality", sex="combined"
        ),
        "mortality_before_spawning": pd.DataFrame(
            {"year": years[0], "age": ages, "fishing": run["fspawn"], "natural": run["mspawn"]}
        ),
    }
    surveys = {str(name): {"kind": "survey", "timing": 0.0, "numbers_at_age": {}} for name in names}
    vpa = {**vpa, "mean_indices": sorted(set(names[timings == "MEAN"].tolist()))}
    return scal.load(_one_sex(ages[0], ages[-1], "thousands", vpa, surveys), data=data)


ADAPT_RUNS = {
    "adapt_ccgom_yellowtail": {
        "survivors": "2-5",
        "oldest_f": {"ages": 4, "mean": "heinke"},
        "last_f": {"5": {"ages": "3-4"}},
    },
    "adapt_iceherring": {"survivors": "4-12", "oldest_f": {"ages": "8-11"}, "plus_group": "forward"},
}
