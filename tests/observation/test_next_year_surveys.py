"""Surveys in the year after the last catch. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import schaefer_stock
import stocks
from numpy.testing import assert_allclose

import scal
from scal import rules
from scal.engine.compiled import Compiled
from scal.engine.peels import peeled

LAST = 2020
PRODUCTION = {"rate": {"value": 0.4}, "capacity": {"value": 1100}}


def production(timing=0.0, last=LAST + 1, **index):
    rows = schaefer_stock.survey(years=25, log_sd=0.2)
    rows = pd.concat([rows, rows.tail(1).assign(year=last, value=520.0)], ignore_index=True)
    index = index if timing is None else index | {"timing": timing}
    return schaefer_stock.model({"survey": index}, rows, production=PRODUCTION)


def by_age(timing, years=range(2001, LAST + 2), **settings):
    survey = {"measures": "numbers", "catchability": 1, "sd": 0.2}
    return scal.load(
        {
            "units": {"biomass": "t", "body_weight": "g"},
            "stock": {"plus_age": 6, "length_bins": {"first": 10, "last": 100, "width": 10}},
            "biology": {"combined": stocks.biology(90, 0.2)},
            "maturity": {"by": "age", "midpoint": 3, "width": 2},
            "recruitment": {"form": "mean", "mean": {"value": 1e6}, "sd": 0.4},
            "fleets": {
                "net": {"kind": "fishery", "selectivity": stocks.logistic(3, 2, by="age")},
                "survey": {
                    "kind": "survey",
                    "timing": timing,
                    "selectivity": {"form": "flat"},
                    "index": survey,
                    "ages": {},
                },
            },
        },
        data={
            "catch": stocks.table(
                year=years[:-1], fleet="net", catch=lambda frame: 900 + 200 * np.sin(frame["year"])
            ),
            "indices": stocks.table(year=years, fleet="survey", value=3e6),
            "age_compositions": stocks.table(
                year=years, fleet="survey", sex="combined", age=range(1, 7), proportion=1.0, sample_size=50
            ),
        },
    ).with_settings(settings)


def expected(result, table="indices", year=LAST + 1):
    return result.observations[table].query("year == @year")["expected"].to_numpy()


def test_the_first_day_of_the_next_year_is_the_last_day_of_this_one():
    ahead = production()
    rows = ahead.data["indices"]
    rows = rows.assign(timing=1.0 * (rows["year"] > LAST), year=rows["year"].clip(upper=LAST))
    same = scal.evaluate(ahead.with_data({"indices": rows}))
    assert scal.evaluate(ahead).objective == pytest.approx(same.objective, rel=1e-12)
    assert any("after the last catch" in note and "assumed" not in note for note in ahead.notes)


@pytest.mark.parametrize("timing", [0.6, 1.0, None])
def test_a_later_survey_sees_the_logistic_under_the_last_f(timing):
    model = production(timing, catchability=1)
    result = scal.evaluate(model)
    start = result.quantities.loc["next_biomass", "estimate"]
    net_rate = 0.4 - stocks.series(result, "fishing_mortality")[LAST]
    times = np.linspace(0, 1, 20001) if timing is None else np.array([timing])
    growth = np.exp(net_rate * times)  # Prager 1994, equation 4
    biomass = net_rate * start * growth / (net_rate + 0.4 / 1100 * start * (growth - 1))
    assert_allclose(expected(result), biomass.mean(), rtol=1e-6)
    assert any(f"at the F of {LAST}" in note for note in model.notes)


def test_a_survey_of_ages_sees_the_survivors_and_the_new_recruits():
    timing = 0.5
    result = scal.evaluate(by_age(timing))
    numbers, z = (result.arrays[name].sel(year=LAST).to_numpy()[0] for name in ("numbers", "total_mortality"))
    survivors = numbers * np.exp(-z)
    seen = np.r_[1e6, survivors[:-2], survivors[-2:].sum()] * np.exp(-timing * z)
    assert_allclose(expected(result), seen.sum(), rtol=1e-10)
    assert_allclose(expected(result, "age_compositions"), seen / seen.sum(), rtol=1e-10)
    assert result.series["year"].max() == LAST


@pytest.mark.slow
def test_a_peel_is_the_model_of_that_year_with_its_next_survey():
    shorter = production(0.6)
    data = shorter.data
    shorter = shorter.with_data(
        {"catch": data["catch"].query("year <= 2017"), "indices": data["indices"].query("year <= 2018")}
    )
    for full, short in ((production(0.6), shorter), (by_age(0.5), by_age(0.5, range(2001, 2019)))):
        compiled = Compiled(full)
        peel = peeled(compiled, 2017, compiled.start()).at(compiled.start())[0]
        components = scal.evaluate(short).components
        for name in {"index.survey", "ages.survey.combined"} & set(peel):
            assert peel[name] == pytest.approx(components[name], rel=1e-9)


@pytest.fixture(scope="module")
def fitted():
    return scal.fit(production())


def test_a_hindcast_predicts_only_surveys_that_the_peel_has_not_seen(fitted):
    table = scal.diagnose(fitted, "retrospective", peels=2, progress=False).tables["hindcast"]
    assert dict(zip(table["peel"], table["year"], strict=True)) == {1: LAST + 1, 2: LAST}


def test_advice_starts_from_the_last_catch_and_rules_see_each_survey_once(fitted):
    seen = {}

    def rule(status):
        seen[status.year] = status.index("survey")[0].copy(), status.spawning_biomass[0]
        return rules.Catch(status.last_catch)

    projection = scal.project(fitted, {"rule": rule}, years=3, deterministic=True)
    assert projection.draws["catch"].sel(year=LAST + 1).item() == schaefer_stock.CATCH[-1]
    assert_allclose(seen[LAST + 1][0], fitted.model.data["indices"]["value"])
    catchability = fitted.quantities.loc["index.survey.catchability", "estimate"]
    for later in (1, 2):
        index, biomass = seen[LAST + 1 + later]
        assert len(index) == 26 + later
        assert index[-1] == pytest.approx(catchability * biomass)


def test_the_projection_keeps_the_recruits_that_the_survey_has_seen():
    changes = {"stock.forecast_years": 1, "recruitment.forecast_deviations": {"value": 0.7}}
    assert any("forecast_deviations" in note and "Warning" in note for note in by_age(0.0).notes)
    result = scal.evaluate(by_age(0.0, **changes))
    seen = {}

    def rule(status):
        seen[status.year] = status.index("survey")[0, -1]
        return rules.Catch(0 * status.last_catch)

    draws = scal.project(result, {"rule": rule}, years=2, deterministic=True).draws
    assert_allclose(draws["recruits"].sel(year=[LAST + 1, LAST + 2]).squeeze(), [1e6 * np.exp(0.7), 1e6])
    assert seen[LAST + 2] == pytest.approx(expected(result).item() * np.exp(-0.2) + 1e6)


def test_simulated_data_keep_the_next_year(fitted):
    rows = scal.simulate(fitted, seed=1).data["indices"]
    assert list(rows["year"]) == list(range(1996, LAST + 2))
    assert rows["value"].iloc[-1] != 520


@pytest.mark.slow
def test_refits_have_the_survey_of_their_year(fitted, monkeypatch):
    from scal.tasks import refitting

    last_years = set()

    def recording(model, tables, changes, extended=refitting.extended):
        assert not tables["indices"]["year"].duplicated().any()
        last_years.add((tables["catch"]["year"].max(), tables["indices"]["year"].max()))
        return extended(model, tables, changes)

    monkeypatch.setattr(refitting, "extended", recording)
    scal.mse(fitted, {"refit": rules.Refit(rules.F(0.1), every=2)}, years=4, replicates=2, progress=False)
    assert last_years == {(LAST, LAST + 1), (LAST + 2, LAST + 3)}


def test_later_surveys_and_a_fisherys_rows_are_refused():
    with pytest.raises(scal.InputError, match="A survey may be one year after the last catch, in 2021"):
        production(last=LAST + 2)
    rows = production().data["indices"].assign(fleet="boats")
    settings = {"units": {"biomass": "t"}, "production": PRODUCTION}
    with pytest.raises(scal.InputError, match="Only a survey may have data in 2021"):
        scal.load(
            settings | {"fleets": {"boats": {"kind": "fishery", "index": {}}}},
            data=production().data | {"indices": rows},
        )


def test_a_mean_over_the_year_after_the_last_catch_is_refused():
    model = stocks.plain().with_settings({"fleets.survey.timing": "mean"})
    indices = model.data["indices"]
    with pytest.raises(scal.InputError, match="cannot be a mean over the year"):
        model.with_data({"indices": indices.assign(year=indices["year"] + 1)})
