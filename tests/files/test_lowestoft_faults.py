"""Damaged Lowestoft files, and the options of SAM that are refused."""

import lowestoft_files as files
import pytest
from lowestoft_files import AUTUMN, CATCH, FILES, SURVEYS, survey, surveys, table

import scal
from scal.files.lowestoft.translate import read_lowestoft

NONE = [-1] * 4
YEARS = (2001, 2006)


def error_of(folder):
    with pytest.raises(scal.InputError) as error:
        scal.load(folder)
    return str(error.value).replace(f"{folder}", "").replace("\\", "/")


def autumn(rows=AUTUMN, **options):
    return surveys(SURVEYS[0], survey("Autumn", rows, 2002, (2, 4), **options))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"pf": None}, "there is no pf.dat, with the share of F before spawning"),
        ({"nm": ""}, "nm.dat: the file is empty"),
        (
            {"cn": table(CATCH[:4], YEARS)},
            "cn.dat, line 9: there are 4 rows of values, but the years 2001 to",
        ),
        ({"cn": table(CATCH, (2001, 2005))}, "cn.dat, line 11: there are 6 rows of values"),
        ({"cn": FILES["cn"][:-4]}, "cn.dat, line 11: this row of the catch in numbers has 3 values"),
        ({"cn": FILES["cn"].replace("340", "3 40")}, "line 6: this row of the catch in numbers has 5 values"),
        ({"cn": FILES["cn"].replace("340", "34O")}, "cn.dat, line 6: found '34O' in the catch in numbers"),
        (
            {"cn": FILES["cn"].replace("1 4\n", "")},
            "cn.dat, line 4: found '1' in place of the first and last age",
        ),
        ({"cn": table([[2001 + n, *row] for n, row in enumerate(CATCH)], YEARS)}, "start with their year"),
        ({"cn": table([[0] * 4] * 6, YEARS)}, "'catch' has no value above 0"),
        ({"cn": FILES["cn"] + "#'@cov\n#' list()\n"}, "line 12: scal does not support the attribute 'cov'"),
        ({"cn": FILES["cn"] + "#'@weight\n#' 1 / v\n"}, "line 12: scal does not evaluate the R code"),
        ({"cn": FILES["cn"] + "#'@weight\n#' c(1, 2)\n"}, "not one weight above 0 for each year and age"),
        (
            {"sw": FILES["sw"].replace(".", ",")},
            "found '0,1' in the stock weights, where a number belongs. Use",
        ),
        ({"sw": table([[1] * 4], code=4)}, "sw.dat, line 5: 4 is not a layout code"),
        ({"sw": table([[1] * 4], code=3)}, "sw.dat, line 6: layout code 3 takes one value"),
        ({"sw": table([[1] * 5], ages=(0, 4), code=2)}, "sw.dat, line 4: the ages are 0 to 4, but"),
        ({"sw": table([[1] * 3], ages=(1, 3), code=2)}, "sw.dat, line 4: the ages are 1 to 3, but"),
        ({"mo": table([[1]], (2002, 2007), code=3)}, "mo.dat, line 3: the years are 2002 to 2007, but"),
        ({"mo": table([[1]], (2001, 2005), code=3)}, "mo.dat, line 3: the years are 2001 to 2005, but"),
        ({"mo": table([[1]], (2007, 2001), code=3)}, "mo.dat, line 3: 2007 to 2001 is not a range of years"),
        ({"mo": table([[0, 40, 90, 100]], code=2)}, "mo.dat, line 6: found 40 in the maturity"),
        ({"nm": FILES["nm"].replace("0.2\n", "NA\n")}, "nm.dat, line 6: found NA in the natural mortality"),
        ({"survey": FILES["survey"][:-10]}, "line 17: 'Autumn' has 2 rows of numbers, but the years"),
        (
            {"survey": FILES["survey"].replace("2003 2007", "2003 2006")},
            "line 11: found numbers where a survey's",
        ),
        ({"survey": FILES["survey"].replace("2003 2007", "2002 2007")}, "line 12: 'Spring Q1' has 5 rows"),
        (
            {"survey": autumn([row[1:] for row in AUTUMN])},
            "has 3 values, but the effort and ages 2 to 4 need 4",
        ),
        (
            {"survey": autumn([[-1] * 4, *AUTUMN[1:]])},
            "line 16: the indices cannot be divided by an effort of -1",
        ),
        ({"survey": autumn([[0, 1, 1, 1], *AUTUMN[1:]])}, "cannot be divided by an effort of 0"),
        ({"survey": autumn(timing=(9, 10))}, "line 14: 'Autumn' runs from 9 to 10 of the year"),
        ({"cn_00002": FILES["cn"]}, "cn_00002.dat: scal does not support several catch fleets"),
        ({"tag": "ReleaseY"}, "tag.dat: scal does not support SAM's tag recaptures"),
    ],
)
def test_a_damaged_table_is_named_with_its_line(tmp_path, changed, message):
    assert message in error_of(files.write(tmp_path, **changed))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"corFlag": 3}, "a separable F"),
        ({"maxAgePlusGroup": 0}, "a stock whose oldest age is not a plus group"),
        ({"obsCorStruct": '"ID" "US" "ID"'}, "unstructured correlations"),
        ({"obsLikelihoodFlag": '"ALN" "LN" "LN"'}, "the additive logistic normal"),
        ({"stockRecruitmentModelCode": 61}, "recruitment code 61, a hockey stick"),
        ({"logNMeanAssumption": [0, 2]}, "predictions that are modes"),
        ({"fracMixObs": [0, 0.1, 0]}, "errors from a mixture"),
        ({"stockWeightModel": 1}, "stock weights as a process"),
        ({"initState": 1}, "parameters for the mean of the first year's states"),
        ({"keyXtraSd": [1, 2003, 2, 0]}, "extra SDs"),
        (
            {"predVarObsLink": [[0, 0, -1, -1], NONE, NONE]},
            "one variance (keyVarObs 0) for observations with",
        ),
        (
            {"keyParScaledYA": [[0] * 4] * 2, "noScaledYears": 2, "keyScaledYears": [2002, 2004]},
            "a catch scale (key 0) that is not for the same ages in consecutive years",
        ),
        (
            {
                "keyParScaledYA": [[0, 0, 1, 1], [2, 3, 3, 3]],
                "noScaledYears": 2,
                "keyScaledYears": [2002, 2003],
            },
            "catch scales whose groups of ages overlap",
        ),
    ],
)
def test_an_option_without_a_translation_is_refused_by_name(tmp_path, keys, message):
    expected = f"model.cfg, line 3, {next(iter(keys))}: scal does not support {message}"
    assert expected in error_of(files.write(tmp_path, keys))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "$corflag\n2",
            "line 1: scal does not support the key 'corflag', which SAM 0.12 lacks. Did you mean",
        ),
        ("$corFlag\n2\n$corFlag\n0", "line 3: corFlag is on line 1 too"),
        ("$corFlag 0", "line 1: there is more after $corFlag"),
        ("$corFlag", "line 1, corFlag: there are 0 values"),
        ("$corFlag\n7", "line 2, corFlag: 7 is not one of SAM's codes"),
        ("# Min Age\n1\n# Max Age\n4", "not a configuration of SAM's R package"),
        ("$maxAge\n6", "line 2, maxAge: it is 6, but the catches and surveys have ages 1 to 4"),
        ("$fbarRange\n2 5", "2 to 5 is not a range of the model's ages"),
        ("$maxAgePlusGroup\n1 0 0", "'autumn' has the model's oldest age, but not as a plus group"),
        ("$keyQpow\n-1 -1 -1 -1\n-1 -1 -1 -1", "there are 2 rows. Give a row for each of the 3 fleets"),
        ("$keyQpow\n-1 -1 -1 -1\n-1 -1 -1\n0 0 0 0", "line 3, keyQpow: this row has 3 values"),
        ("$keyQpow\n-1 -1 -1 -1\n0 0 0 0\n0 0.5 0 0", "line 4, keyQpow: found 0.5"),
        (
            "$keyVarObs\n0 0 0 0\n-1 1 1 1\n2 2 2 -1",
            "line 3, keyVarObs: 'spring_q1' has no key in the column of",
        ),
        ("$keyLogFsta\n0 1 3 3" + "\n-1 -1 -1 -1" * 2, "not numbered from 0 without gaps"),
        ("$keyLogFsta\n0 -1 1 1" + "\n-1 -1 -1 -1" * 2, "not one unbroken range"),
        ("$keyLogFsta" + "\n0 1 2 2" * 3, "line 3, keyLogFsta: scal does not support an F for a survey"),
        (
            "$obsCorStruct\nAR ID ID\n$keyCorObs\n0 NA 0" + "\nNA NA NA" * 2,
            "'catch' has no key in the column of",
        ),
        ("$noScaledYears\n2\n$keyScaledYears\n2002", "it is 2, but keyScaledYears has 1"),
    ],
)
def test_a_damaged_configuration_is_named_with_its_line(tmp_path, text, message):
    (files.write(tmp_path) / "model.cfg").write_text(text)
    assert message in error_of(tmp_path)


def test_indices_and_curves_that_would_not_be_sams_are_refused(tmp_path):
    with_index = surveys(SURVEYS[0], survey("Effort", [[1, 2], [1, 3]], 2002, (-1, -1)))
    folder = files.write(tmp_path / "index", {"keyBiomassTreat": [-1, -1, 10]}, survey=with_index)
    assert "does not support an index of Fbar (code 10, for 'effort')" in error_of(folder)

    from_age_0 = {kind: text.replace("\n1 4\n", "\n0 3\n") for kind, text in FILES.items()}
    from_age_0["survey"] = surveys(SURVEYS[0])
    folder = files.write(tmp_path / "curve", {"stockRecruitmentModelCode": 1}, **from_age_0)
    assert "does not support a curve whose recruits of age 0" in error_of(folder)


def test_the_defaults_never_replace_a_configuration_of_another_name(tmp_path):
    other = files.write(tmp_path) / "final.cfg"
    other.write_text("$fbarRange\n1 2")
    assert "final.cfg may be SAM's configuration" in error_of(tmp_path)
    for name in ("model.cfg", "conf.cfg"):
        (tmp_path / name).write_text("$fbarRange\n2 3")
    assert "conf.cfg, model.cfg may be SAM's configuration" in error_of(tmp_path)
    assert read_lowestoft(other).settings["reference_points"]["f_ages"] == [1, 2]


def test_faults_in_several_files_are_given_together(tmp_path):
    message = error_of(files.write(tmp_path, cn=FILES["cn"][:-4], pm="Title\n1 2\n2001 2007\n"))
    assert "cn.dat, line 11" in message
    assert "pm.dat, line 3: the file ends before its first row" in message


def test_a_survey_file_that_ends_between_surveys_gets_a_warning(tmp_path):
    draft = read_lowestoft(files.write(tmp_path, survey=FILES["survey"].removesuffix(SURVEYS[1])))
    assert any(note.startswith("Warning: survey.dat, line 2 announces 2 surveys") for note in draft.notes)


def test_other_signs_of_a_file_that_is_cut_short_get_a_note(tmp_path):
    notes = read_lowestoft(files.write(tmp_path, {"minAge": 1}, cn=FILES["cn"][:-2])).notes
    assert "cn.dat ends without a line break. Check that 7 is not cut short." in notes
    assert any(note.startswith("Warning: model.cfg leaves these to SAM's defaults: maxAge") for note in notes)
