"""Each value of the Stock Synthesis files is read as that program reads it, or is refused."""

import re
import shutil

import pytest
import ss3_files
from ss3_cases import retention
from ss3_files import BASE, P, is_same
from ss3_variants import ACCEPTED, AGE_RANGE, EMPIRICAL, MALFORMED, UNSUPPORTED, Variant

import scal

UNSUPPORTED_OPTION = "scal does not support"
QUICK = {
    "switches of output",
    "an integer with an exponent",
    "fleet type",
    "a survey's timing",
    "a catch's codes",
    "a catch's negative SD",
    "negative counts",
    "a sample's codes",
    "settings by partition",
    "values that ignore lines",
    "the same, without a forecast",
    "the forecast's selectivity",
    "a prior type of -6",
    "a prior type of 0.01",
    "a discard's degrees of freedom",
    "a start outside its bounds",
    "first mature age",
    "an empty cohort growth line",
    "F phases that stay hybrid",
    "a catchability link of 0",
    "selectivity codes",
    "lambdas of nothing",
    "a lambda's codes",
}


@pytest.fixture(scope="module")
def plain_model(tmp_path_factory):
    """A variant's model as it is plainly written. Many variants share one."""
    models = {}

    def load(variant):
        folder = variant.write(tmp_path_factory.mktemp("ss3"), variant.plain or variant.old)
        key = tuple(path.read_text() for path in sorted(folder.iterdir()))
        if key not in models:
            models[key] = scal.load(folder)
        return models[key]

    return load


def problems_of(folder):
    with pytest.raises(scal.InputError) as raised:
        scal.load(folder)
    return raised.value.problems


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in ACCEPTED]
)
def test_an_unusual_value_has_its_meaning_in_ss3(tmp_path, plain_model, name):
    variant = ACCEPTED[name]
    model = scal.load(variant.write(tmp_path, variant.new))
    assert is_same(model, plain_model(variant))
    assert variant.message in "\n".join(model.notes)


@pytest.mark.parametrize("name", [*MALFORMED, *UNSUPPORTED])
def test_a_value_without_a_meaning_in_scal_is_refused(tmp_path, name):
    variant = (MALFORMED | UNSUPPORTED)[name]
    (problem,) = problems_of(variant.write(tmp_path, variant.new))
    assert f"{variant.file}, line" in problem.where
    assert variant.message in str(problem)
    assert problem.what.startswith(UNSUPPORTED_OPTION) == (name in UNSUPPORTED)


def test_a_plain_model_has_no_note_of_an_unusual_value(plain_model):
    assert not [note for note in plain_model(ACCEPTED["fleet type"]).notes if ", line" in note]


def test_a_slip_that_recurs_has_one_note(tmp_path):
    control = ss3_files.write(tmp_path) / "control.ss"
    control.write_text(control.read_text().replace(" 0 1 0 3 ", " 0 1 -6 3 "))
    (note,) = [note for note in scal.load(tmp_path).notes if "prior type" in note]
    assert re.fullmatch(r"control\.ss, lines (\d+, ){5}\d+ and 3 more: the prior type -6 .*", note)


def test_a_hash_inside_a_name_is_part_of_it(tmp_path):
    variant = Variant("data.ss", "Survey|3 1 1 1 0 Other", "Survey#1|3 1 1 1 0 Survey#2 # a comment", "")
    assert list(scal.load(variant.write(tmp_path, variant.new)).settings["fleets"])[2:] == [
        "Survey#1",
        "Survey#2",
    ]


def test_age_limits_come_from_the_control_file_and_not_the_parameter_file(tmp_path):
    par = ss3_files.write(tmp_path, **AGE_RANGE) / "given.par"
    par.write_text(par.read_text().replace("selparm[8]:\n7", "selparm[8]: edited\n4"))
    assert scal.load(tmp_path, par=par).settings["fleets"]["Trawl"]["age_selectivity"]["maximum"] == 7


def test_a_fleet_needs_weights_only_in_the_years_that_use_them(tmp_path):
    path = ss3_files.write(tmp_path, **EMPIRICAL) / "wtatage.ss"
    *rows, closing = [row for row in path.read_text().splitlines() if row.split()[5:6] != ["3"]]

    def write_survey_weights(years):
        survey = [
            ss3_files.row(year, 1, sex, 1, 1, 3, *[year - 2000] * 8) for year in years for sex in (1, 2)
        ]
        path.write_text("\n".join([*rows, *survey, closing]))

    indexed = [year for year in ss3_files.YEARS if year not in (2002, 2005)]
    write_survey_weights(indexed)
    model = scal.load(tmp_path)
    weights = model.data["weight_at_age"].query("series == 'Survey'").groupby("year")["weight"].mean()
    assert weights[indexed].tolist() == [year - 2000 for year in indexed]
    assert "Survey has no weights in 2002, 2005" in "\n".join(model.notes)
    write_survey_weights(indexed[1:])
    (problem,) = problems_of(tmp_path)
    assert problem.what.endswith("in 2001")


@pytest.mark.parametrize(
    ("file", "old", "new", "note"),
    [
        ("starter.ss", "|2|1|1|1|1|0|", "|2|2|0.4|1|1|0|", "not by the depletion basis 2 and fraction 0.4"),
        ("starter.ss", "|2|1|1|1|1|0|", "|2|1|1|1|1|2|", "not by the F report basis 2"),
        ("starter.ss", "|2|1|1|1|1|0|", "|2|1|1|1|5 3 8|0|", "F is the mean of ages 3 to 6"),
        ("forecast.ss", "|0.45|", "|45|", "the SPR target 45 is not between 0 and 1"),
        ("forecast.ss", "1|2|0.45|0.35|", "3|2|0.45|0.35|0.5|", "biomass limit 0.5 are not computed"),
        ("forecast.ss", "1|2|0.45", "1|9|0.45", "not what MSY option 9 asks for"),
        ("control.ss", "7.6 0 1 0 1 0 0 0 0 0 0 0", "7.6 0 1 0 1 0 0 0 0 0 1 1", "the last year's R0"),
        ("control.ss", "1 8 -999", "1 20 -999", "length at age 20, beyond the plus age"),
    ],
)
def test_a_setting_that_does_not_act_as_written_has_a_note(tmp_path, file, old, new, note):
    variant = Variant(file, old, new, note, options={"generate": "0 0 0 0 0"})
    assert note in "\n".join(scal.load(variant.write(tmp_path, new)).notes)


def test_problems_of_reading_translating_and_checking_are_listed_at_once(tmp_path):
    deaths_above_1 = [P(25), P(6), P(1.5), P(0)]
    fishing = ("1 2 0 0", [*ss3_files.logistic(35, 10), *retention(), *deaths_above_1])
    variant = Variant(
        "data.ss",
        "2003 7 1 0 ",
        "2003 7 1 -1 ",
        "",
        options={
            "index_errors": {3: -2},
            "recruitment": [P(7.6, 5, 12, 1), P(0.7, 0.2, 1, 2, (0.7, 0, 6)), *BASE["recruitment"][2:]],
            "by_length": [fishing, *BASE["by_length"][1:]],
        },
    )
    text = "\n".join(map(str, problems_of(variant.write(tmp_path, variant.new))))
    for part in ("gamma errors", "discard mortality above 1", "sex code is -1", "(SR_BH_steep)"):
        assert part in text
    assert len(text.splitlines()) == 4


def test_a_refusal_on_many_lines_is_listed_once(tmp_path):
    linked = lambda line: P(line.value, line.lower, line.upper, env=-101)  # noqa: E731
    female = [line if number in (4, 5) else linked(line) for number, line in enumerate(BASE["female"])]
    (problem,) = problems_of(ss3_files.write(tmp_path, female=female, generate="0 0 0 0 0"))
    assert "density dependence" in problem.what
    assert problem.where.endswith("and 3 more")


def changed_simple_small(ss3_models, folder):
    """With the unusual values that real assessments have. SS3's objective stays 754.301687."""
    shutil.copytree(ss3_models / "simple_small", folder)
    changes = {
        "data.ss": [(r"^ ?3 1 (.*SURVEY1)", r"3 0 \1"), (r"^ ?3 (.*SURVEY2)", r"33 \1")],
        "control.ss": [
            (r"^(\s*(?:\S+\s+){5})0(\s.*SR_LN\(R0\))", r"\g<1>-6\2"),
            (r"^(\s*(?:\S+\s+){5})0(\s.*SR_sigmaR)", r"\g<1>0.01\2"),
            (r"^1( #_First_Mature_Age)", r"1.6\1"),
            (r"^(\s*2\s+)1((?:\s+\d){4}\s+#\s+SURVEY1)", r"\g<1>0\2"),
        ],
    }
    for name, pairs in changes.items():
        text = (folder / name).read_text()
        for pattern, replacement in pairs:
            text, count = re.subn(pattern, replacement, text, count=1, flags=re.MULTILINE)
            assert count == 1, pattern
        (folder / name).chmod(0o644)
        (folder / name).write_text(text)
    return scal.load(folder, par=folder / "ss3.par")


def test_a_published_model_with_unusual_values_is_the_same_model(ss3_models, tmp_path):
    original = scal.load(ss3_models / "simple_small", par=ss3_models / "simple_small" / "ss3.par")
    assert is_same(changed_simple_small(ss3_models, tmp_path / "changed"), original)


@pytest.mark.slow
def test_a_published_model_with_unusual_values_has_its_objective(ss3_models, tmp_path):
    fit = scal.evaluate(changed_simple_small(ss3_models, tmp_path / "changed"))
    assert fit.objective == pytest.approx(754.301687, abs=1e-6)
