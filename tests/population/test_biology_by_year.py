"""M, growth, weight and maturity that vary by year, against cohorts followed in NumPy. All is simulated."""

import numpy as np
import pandas as pd
import pytest
import stocks
from gradients import assert_gradient_matches_differences
from numpy.testing import assert_allclose
from scipy import optimize, stats
from stocks import BINS, YEARS, series

import scal

AGES = np.arange(1, 11)
MIDPOINTS = BINS + 2.5
LATER = range(2021, 2026)
CATCH = 300.0


def from_year(year, before, after, **more):
    block = {"first_year": year, "value": after, **more}
    return {"value": before, "estimate": False, "blocks": [block]}


def logistic(x, midpoint, width):
    return 1 / (1 + 19.0 ** ((midpoint - x) / width))


def mortality(year):
    return np.array([[0.2 if year < 2008 else 0.3], [0.25 if year < 2023 else 0.4]]) * np.ones(len(AGES))


def maturity(year):
    return logistic(AGES, 4 if year < 2012 else 3, 2)


def grown(length, year, time):
    asymptote = np.array([[90 if year < 2016 else 80], [75]])
    rate = np.array([[0.25], [0.25 if year < 2005 else 0.35]])
    return asymptote - (asymptote - length) * np.exp(-rate * time)


def key(length):
    edges = np.r_[-np.inf, BINS[1:], np.inf]
    return np.diff(stats.norm.cdf(edges, length[..., None], 0.12 * length[..., None]))


def followed(catches):
    """Each year's fish, with one fishery that selects by length and a survey at mid-year."""
    length = grown(0.0, YEARS[0], AGES + 0.5)
    numbers = 5e5 * np.exp(-mortality(YEARS[0]) * (AGES - 1))
    numbers[:, -1] /= 1 - np.exp(-mortality(YEARS[0])[:, -1])
    for year, catch in zip([*YEARS, *LATER], catches, strict=True):
        weight = (1e-8 if year < 2010 else 1.2e-8) * MIDPOINTS**3
        mid_year = key(grown(length, year, 0.5))
        selected = mid_year @ logistic(MIDPOINTS, 50, 12)
        landed = mid_year @ (logistic(MIDPOINTS, 50, 12) * weight)

        def excess(f):
            z = mortality(year) + f * selected  # noqa: B023
            return np.sum(f * landed * numbers * -np.expm1(-z) / z) - catch  # noqa: B023

        z = mortality(year) + optimize.brentq(excess, 0, 3, xtol=1e-14) * selected
        surveyed = numbers * np.exp(-z / 2) * logistic(grown(length, year, 0.5), 30, 10)
        at_length = np.einsum("sa,sab->sb", surveyed, mid_year)
        yield {
            "length": length,
            "numbers": numbers,
            "spawning_biomass": numbers[0] @ (maturity(year) * (key(length)[0] @ weight)),
            "index": at_length.sum(axis=0) @ weight,
            "male_lengths": at_length[1] / at_length[1].sum(),
        }
        left = numbers * np.exp(-z)
        numbers = np.c_[[5e5, 5e5], left[:, :-2], left[:, -2:].sum(axis=1)]
        length = np.c_[grown(0.0, year + 1, 1.5), grown(length, year, 1.0)[:, :-1]]


@pytest.fixture(scope="module")
def expected():
    years = list(followed([CATCH] * (len(YEARS) + len(LATER))))
    return {name: np.array([year[name] for year in years]) for name in years[0]}


@pytest.fixture(scope="module")
def model():
    settings = stocks.plain_settings()
    settings["stock"]["forecast_years"] = len(LATER)
    settings["size"] = {"steps_per_year": 2}
    settings["recruitment"] = {"form": "mean", "mean": {"value": 1e6}, "sd": 0.4}
    settings["fleets"] = {
        "line": {"kind": "fishery", "selectivity": stocks.logistic(50, 12)},
        "survey": {
            "kind": "survey",
            "timing": 0.5,
            "selectivity": stocks.logistic(30, 10, by="mean_length"),
            "index": {"measures": "biomass", "catchability": 1},
            "lengths": {},
        },
    }
    tables = {
        "catch": stocks.table(year=YEARS, fleet="line", catch=CATCH),
        "indices": stocks.table(year=YEARS, fleet="survey", value=lambda frame: 5e3 * stocks.wobble(frame)),
        "length_compositions": stocks.table(
            year=YEARS, fleet="survey", sex="male", length=list(BINS), proportion=stocks.wobble
        ),
    }
    return scal.load(settings, data=tables).with_settings(
        {
            "biology.female.natural_mortality": from_year(2008, 0.2, 0.3),
            "biology.male.natural_mortality": from_year(2023, 0.25, 0.4),
            "biology.female.growth.asymptotic_length": from_year(2016, 90, 80, estimate=True),
            "biology.male.growth.rate": from_year(2005, 0.25, 0.35, estimate=True),
            "biology.*.weight.coefficient": from_year(2010, 0.01, 0.012),
            "maturity.midpoint": from_year(2012, 4, 3),
        }
    )


@pytest.fixture(scope="module")
def run(model):
    return scal.evaluate(model)


@pytest.fixture(scope="module")
def tables():
    years = [*YEARS, *LATER]
    by_sex = stocks.table(year=years, sex=["female", "male"], age=list(AGES))
    by_age = stocks.table(year=years, age=list(AGES))
    return {
        "natural_mortality_at_age": by_sex.assign(natural_mortality=np.ravel([mortality(y) for y in years])),
        "maturity_at_age": by_age.assign(maturity=np.ravel([maturity(year) for year in years])),
    }


def with_tables(model, tables):
    settings = model.settings
    del settings["maturity"]
    for section in settings["biology"].values():
        del section["natural_mortality"]
    return scal.load(settings, data=model.data | tables)


def projected(run, **options):
    projection = scal.project(run, [CATCH], years=len(LATER), deterministic=True, **options)
    return projection.draws["spawning_biomass"].sel(year=list(LATER)).to_numpy().ravel()


def test_each_cohort_keeps_the_length_that_it_has_reached(run, expected):
    past = slice(len(YEARS))
    assert_allclose(run.arrays["mean_length_by_year"], expected["length"][past], rtol=1e-12)
    assert_allclose(run.arrays["mean_length"], expected["length"][past][-1], rtol=1e-12)
    assert_allclose(run.arrays["natural_mortality_by_year"], [mortality(year) for year in YEARS])
    assert_allclose(run.arrays["maturity_by_year"].sel(sex="female"), [maturity(year) for year in YEARS])


def test_numbers_and_observations_meet_each_years_biology(run, expected):
    past = slice(len(YEARS))
    assert_allclose(run.arrays["numbers"], expected["numbers"][past], rtol=1e-9)
    assert_allclose(
        series(run, "spawning_biomass"), expected["spawning_biomass"][: len(YEARS) + 1], rtol=1e-9
    )
    assert_allclose(run.observations["indices"]["expected"], expected["index"][past], rtol=1e-9)
    lengths = run.observations["length_compositions"]["expected"]
    assert_allclose(lengths, expected["male_lengths"][past].ravel(), atol=1e-9)


def test_cohorts_go_on_growing_in_a_projection_and_dated_changes_act(run, expected):
    assert_allclose(projected(run), expected["spawning_biomass"][len(YEARS) :], rtol=1e-8)


def test_the_unfished_stock_has_the_first_years_biology_and_the_reference_one_the_last(run, expected):
    quantities = run.quantities["estimate"]
    assert quantities["unfished_spawning_biomass"] == pytest.approx(
        expected["spawning_biomass"][0], rel=1e-10
    )
    alive = 5e5 * np.exp(-0.3 * (AGES - 1)) / np.where(AGES == 10, 1 - np.exp(-0.3), 1)
    weight = key(expected["length"][len(YEARS) - 1])[0] @ (1.2e-8 * MIDPOINTS**3)
    reference = alive @ (maturity(2020) * weight)
    assert quantities["reference_unfished_spawning_biomass"] == pytest.approx(reference, rel=1e-10)


@pytest.mark.slow
def test_the_gradient_passes_through_the_cohorts(model):
    assert_gradient_matches_differences(model)


@pytest.mark.slow
def test_averaged_biology_holds_in_every_projected_year(run, expected):
    years = {"first_year": 2001, "last_year": 2004}
    biomass = projected(run, settings={"projection.biology": years, "projection.selectivity": years})
    per_fish = maturity(2001) * (key(expected["length"][0])[0] @ (1e-8 * MIDPOINTS**3))
    assert biomass[0] == pytest.approx(expected["numbers"][len(YEARS), 0] @ per_fish, rel=1e-9)


def test_tables_of_m_and_maturity_give_the_same_stock(model, tables, expected, tmp_path):
    wide = tables["maturity_at_age"].pivot(index="year", columns="age", values="maturity")
    run = scal.evaluate(with_tables(model, tables | {"maturity_at_age": wide}))
    scal.save(run, tmp_path, report=False)
    run = scal.open_run(tmp_path)
    assert_allclose(
        series(run, "spawning_biomass"), expected["spawning_biomass"][: len(YEARS) + 1], rtol=1e-9
    )
    pd.testing.assert_frame_equal(
        run.model.data["natural_mortality_at_age"],
        tables["natural_mortality_at_age"],
        check_dtype=False,
        check_like=True,
    )


@pytest.mark.slow
def test_the_tables_forecast_years_act_in_a_projection(model, tables, expected):
    run = scal.evaluate(with_tables(model, tables))
    assert_allclose(projected(run), expected["spawning_biomass"][len(YEARS) :], rtol=1e-8)


@pytest.mark.parametrize("name", ["natural_mortality_at_age", "maturity_at_age"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.query("year != 2010"), "has no rows for 2010"),
        (lambda table: table.query("age != 3"), "has no row for female age 3 in 2001"),
        (lambda table: table.assign(age=table["age"] + 1), "age"),
        (lambda table: table.assign(year=table["year"] + 1), "raise stock.forecast_years"),
        (lambda table: table.assign(**{table.columns[-1]: -0.2}), "-0.2"),
    ],
)
def test_a_faulty_table_is_refused(model, tables, name, change, message):
    with pytest.raises(scal.InputError, match=message):
        with_tables(model, tables | {name: change(tables[name])})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("natural_mortality_at_age", "given here, and by the table"),
        ("maturity_at_age", "one source of maturity"),
    ],
)
def test_a_table_and_a_key_for_the_same_thing_are_refused(model, tables, name, message):
    with pytest.raises(scal.InputError, match=message):
        model.with_data({name: tables[name]})


def test_a_data_folder_may_hold_a_table_that_the_model_does_not_name(model, tables, tmp_path):
    for name, table in (model.data | tables).items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    notes = " ".join(scal.load(model.settings, data=tmp_path).notes)
    assert "Not used from the data folder: maturity_at_age.csv, natural_mortality_at_age.csv" in notes


def test_the_plot_of_biology_shows_earlier_years(run):
    panels = {panel.get_title("left"): panel for panel in scal.plots.biology(run).axes}
    drawn = {line.get_ydata()[0] for line in panels["Natural mortality (per year)"].lines}
    assert_allclose(sorted(drawn), [0.2, 0.25, 0.3])
    assert_allclose(
        [line.get_ydata() for line in panels["Share mature"].lines], [maturity(2001), maturity(2020)]
    )
