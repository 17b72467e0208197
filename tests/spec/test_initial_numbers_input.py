"""What the keys of statistical catch-at-age models refuse. The data are made up."""

import asap_files
import pytest

import scal

NUMBERS = "recruitment.initial_numbers"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return scal.load(asap_files.write(tmp_path_factory.mktemp("asap")))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({f"{NUMBERS}.values.3": None}, "Give each age from 2 to 5"),
        ({f"{NUMBERS}.values.3.blocks": [{"first_year": 2004}]}, "cannot change in time"),
        ({f"{NUMBERS}.penalty.medians": [1, 2]}, "there are 2 medians"),
        ({"fleets.line.initial_f": 0.1}, "cannot be combined with an initial F"),
        ({"recruitment.deviations.first_year": 1999}, "deviations before the first year"),
        ({"recruitment.sd_multipliers": {"early": 2}}, "must be years"),
        ({"process_error": {"sd": 0.2}}, "cannot be combined with process error"),
        ({"fleets.trawl.retention.at_age.2": None}, "Give each age from 1 to 5"),
        ({"fleets.trawl.f.missing_sd": 0.2}, "no meaning with step_sd"),
        ({"fleets.spring.timing": -0.5}, "fleets.spring.timing"),
    ],
)
def test_a_setting_that_cannot_act_as_written_is_refused(model, changes, expected):
    with pytest.raises(scal.InputError, match=expected):
        model.with_settings(changes)


def test_each_deviation_has_the_sd_of_its_own_year(model):
    (entry,) = (entry for entry in model._spec.entries if entry.name == "recruitment.deviations")
    sd = model.parameters.loc["recruitment.sd", "value"]
    expected = asap_files.log_sd(asap_files.stock()["recruit_cv"])
    assert [sd * multiplier for multiplier in entry.relative_sd] == pytest.approx(expected)
