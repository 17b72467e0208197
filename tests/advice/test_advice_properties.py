"""What holds for every projection, over random simulated stocks and settings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scal
from scal import rules

METHODS = {
    "hybrid": {"fishing.method": "hybrid", "fishing.steps": 3, "fishing.max_f": 1.5},
    "pope": {"fishing.method": "pope"},
    "newton_steps": {"fishing.method": "newton_steps", "fishing.steps": 3},
}


@pytest.fixture(
    scope="module",
    params=[
        "truth",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("one_sex", "by_sex", *METHODS)),
    ],
)
def base(request):
    """Stocks drawn from one base have its structure, and so share its compiled programs."""
    if request.param in METHODS:
        return request.getfixturevalue("truth").model.with_settings(METHODS[request.param])
    return request.getfixturevalue(request.param).model


def stock(data, base):
    """With other mortality and catches, and the first fishery closed in its last few years."""
    catch, first = base.data["catch"], base.data["catch"]["fleet"].iloc[0]
    random = np.random.default_rng(data.draw(st.integers(0, 1000)))
    catch["catch"] *= random.uniform(0.2, 1.1, len(catch))
    catch.loc[(catch["fleet"] == first) & (catch["year"] > data.draw(st.integers(2017, 2022))), "catch"] = 0.0
    mortality = base.parameters["value"].filter(like="natural_mortality") * random.uniform(0.7, 1.2)
    return scal.evaluate(base.with_data({"catch": catch}).with_values(mortality))


def assumptions(data, run):
    first, second = run.arrays["fishery"].to_numpy().tolist()
    choices = [
        {},
        {"fixed": [second]},
        {"fixed": [second], "allocation": [2010, 2015]},
        {"allocation": [2010, 2020]},
        {"shares": {first: 3, second: 1}},
        {"relative_f": {first: 1, second: 2}},
        {"split": "f"},
    ]
    chosen = data.draw(st.sampled_from(choices))
    chosen["catch_of"] = data.draw(st.sampled_from(["landings", "dead_catch"]))
    chosen["interim_catch"] = data.draw(st.sampled_from([[], [usual_catch(run)]]))
    return chosen


def usual_catch(run):
    return float(run.series.query("quantity == 'landings'")["estimate"].mean())


def projected(run, rows, projection, years=2):
    result = scal.project(run, rows, years=years, settings={"projection": projection}, deterministic=True)
    return result.draws.isel(draw=0).sel(year=slice(result.first_year, None)), result


@settings(max_examples=10)
@given(data=st.data())
def test_each_row_takes_its_catch_or_reports_a_shortfall_and_more_catch_leaves_fewer_fish(base, data):
    run = stock(data, base)
    chosen, catches = assumptions(data, run), usual_catch(run) * np.array([0, 0.1, 1, 2, 4, 8, 16, 1000])
    draws, result = projected(run, list(catches), chosen)
    fished = draws.isel(year=slice(None, -1))
    taken, asked = fished[chosen["catch_of"]].to_numpy(), catches[:, None]
    is_short = fished["is_short"].to_numpy() > 0
    assert np.all(taken <= asked * 1.002)
    assert np.all(is_short | (taken >= asked * 0.998))
    assert is_short[-1].all()
    assert not is_short[:2].any()
    assert any(note.startswith("SHORTFALL") for note in result.notes)
    left = draws["total_biomass"].isel(year=1).to_numpy()
    assert np.all(np.diff(left) <= 1e-6 * left[0])


@pytest.mark.slow
@settings(max_examples=10)
@given(data=st.data())
def test_an_spr_and_its_own_catch_split_the_fleets_alike(base, data):
    run = stock(data, base)
    chosen = assumptions(data, run)
    total = projected(run, [rules.SPR(0.3)], chosen, years=1)[0]["catch"][0, 0].item()
    first_year = projected(run, [rules.SPR(0.3), total], chosen, years=1)[0].isel(year=0)
    for name in (*(f"catch.{fleet}" for fleet in run.arrays["fishery"].to_numpy()), "spr"):
        assert_allclose(*first_year[name], rtol=1e-5)


@settings(max_examples=5)
@given(data=st.data())
def test_stating_a_documented_default_changes_nothing(base, data):
    run = stock(data, base)
    defaults = {
        "selectivity": 2020,
        "allocation": 2020,
        "catch_of": "landings",
        "recruitment": "curve",
        "autocorrelation": 0.0,
        "bias_correction": False,
        "interim_catch": [],
        "fixed": {},
    }
    stated = {key: defaults[key] for key in data.draw(st.sets(st.sampled_from(sorted(defaults)), min_size=3))}
    rows = [usual_catch(run), rules.SPR(0.3)]
    plain, explicit = (projected(run, rows, chosen)[0] for chosen in ({}, stated))
    for name in plain.data_vars:
        assert_allclose(explicit[name], plain[name], rtol=1e-9)
