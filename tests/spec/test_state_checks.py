"""What is refused in a model with states or numbers at age, and the groups of ages."""

import pandas as pd
import pytest
import stocks
from hypothesis import given
from hypothesis import strategies as st
from state_space_stock import PROCESS_ERROR, template

import scal
from scal.engine.compiled import Compiled
from scal.spec.age_groups import ages_in, group_name

WALK = "fleets.fishery.f.random_walk"
SPRING = "fleets.spring.numbers_at_age"


@given(st.sets(st.integers(0, 30), min_size=1))
def test_a_groups_name_gives_its_ages(ages):
    assert ages_in(group_name(ages), ()) == sorted(ages)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"process_error.sd": {"2-4": 0.1}}, 'no group has age 5, 6. Add a group, as in "5-6"'),
        ({"process_error.sd": {"1-6": 0.1}}, "cannot apply to age 1. Use ages 2-6"),
        ({"process_error.sd": {"2-4": 0.1, "4-6": 0.1}}, "age 4 is in more than one group"),
        ({"process_error.sd": {"6-2": 0.1}}, "'6-2' is not a group of ages"),
        ({"process_error.sd": {"2+": 0.1}}, "'2+' is not a group of ages"),
        ({"process_error.log_numbers": {"9": {"2000": 1.0}}}, "the model has no state '9'"),
        ({"recruitment.deviations": {"random": True}}, "the recruits are states, and have no deviations"),
        ({"recruitment.bias_correction": {"maximum": 0.5}}, "states take the whole correction"),
        ({f"{WALK}.ages": ["2", "3-6"]}, "'fishery' has no F at this age"),
        ({f"{WALK}.sd": {"1-4": 0.2, "5-6": 0.3}}, "ages 4-6 share their F, but not their sd"),
        ({"fleets.fishery.f.value": 0.2}, "'value' has no meaning where F is a random walk"),
        ({f"{SPRING}.catchability": None}, "catchability: this key is required"),
        ({f"{SPRING}.sd": {"1-5": 0.3}}, "no group has age 6"),
        ({f"{SPRING}.correlation": {"6": 0.3}}, "cannot apply to age 6"),
        ({"fleets.fishery.numbers_at_age.power": 1.2}, "a catch has no power"),
        ({"fleets.spring.index": {"measures": "biomass"}}, "this fleet has no selectivity"),
        ({"fleets.fishery.initial_f": 0.2}, "an initial F is of an equilibrium"),
        ({"stock.last_year": 2024}, "Set stock.last_year = 2025"),
        ({"recruitment": {"form": "random_walk", "sd": 0.5}, "process_error": None}, "Add [process_error]"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(settings, message):
    with pytest.raises(scal.InputError) as error:
        template(settings)
    assert message in " ".join(str(error.value).split())


def test_the_years_follow_the_numbers_at_age():
    model = template()
    numbers = model.data["numbers_at_age"]
    shorter = model.with_settings({"reference_points.selectivity": None, "projection.selectivity": None})
    shorter = shorter.with_data({"numbers_at_age": numbers.query("year <= 2020")})
    assert shorter.data["catch"]["year"].max() == 2020
    survey = numbers.query("fleet == 'spring' and year == 2025").assign(year=2026)
    longer = model.with_data({"numbers_at_age": pd.concat([numbers, survey])})
    assert "process_error.log_numbers.1[2026]" in longer.parameters.index


def test_zeros_are_noted():
    numbers = template().data["numbers_at_age"]
    model = template(numbers_at_age=numbers.assign(value=numbers["value"].where(numbers.index >= 3, 0.0)))
    assert any("3 values of 0 are not compared" in note for note in model.notes)


def test_a_fault_in_the_settings_does_not_ask_for_a_catch_table():
    given = template()
    tables = {name: table for name, table in given.data.items() if name != "catch"}
    with pytest.raises(scal.InputError) as error:
        scal.load(given.settings | {"spawning": {"timing": -1}}, data=tables)
    assert len(error.value.problems) == 1


def test_states_take_the_place_of_a_loaded_models_deviations():
    labels = Compiled(stocks.plain().with_settings(PROCESS_ERROR)).free.labels
    assert "process_error.log_numbers.female_10[2001]" in labels
    assert not any("deviations" in label for label in labels)


def test_what_makes_the_hessian_dense_is_noted():
    def notes(changes):
        return " ".join(stocks.plain().with_settings(PROCESS_ERROR | changes).notes)

    assert "dense" not in notes({})
    assert "index.survey is worked out" in notes({"fleets.survey.index": {"measures": "biomass", "sd": 0.15}})
