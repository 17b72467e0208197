"""Stock Synthesis files as people have them: whole, oddly saved, unsupported or damaged."""

import re

import pytest
import ss3_files
import stocks
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from ss3_cases import CASES
from ss3_files import is_same

import scal

FILES = ["starter.ss", "data.ss", "control.ss", "forecast.ss"]


@pytest.fixture
def folder(tmp_path):
    return ss3_files.write(tmp_path / "ss3")


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    """A folder with empirical weights, its files' lines, and its model."""
    folder = ss3_files.write(tmp_path_factory.mktemp("ss3"), **CASES["weights by year, varying steepness"])
    lines = {name: (folder / name).read_text().splitlines() for name in [*FILES, "wtatage.ss", "given.par"]}
    return folder, lines, scal.load(folder, par=folder / "given.par")


def damaged(intact, name, lines):
    """The model, or the error, with one file's lines changed."""
    folder, whole, _ = intact
    (folder / name).write_text("\n".join(lines) + "\n")
    try:
        return scal.load(folder, par=folder / "given.par")
    except scal.InputError as error:
        assert all(problem.where and problem.what and problem.remedy for problem in error.problems)
        return error
    finally:
        (folder / name).write_text("\n".join(whole[name]) + "\n")


def some_value(data, intact):
    """A file's name, its lines as lists of words, and the place of one number."""
    name = data.draw(st.sampled_from(sorted(intact[1])))
    words = [line.split() for line in intact[1][name]]
    numbered = [n for n, line in enumerate(words) if line and re.fullmatch(r"-?[\d.e-]+", line[0])]
    line = data.draw(st.sampled_from(numbered))
    numbers = [n for n, word in enumerate(words[line]) if not word.isalpha()]
    return name, words, line, data.draw(st.sampled_from(numbers))


@settings(max_examples=60)
@given(st.data())
def test_a_truncated_file_is_reported(intact, data):
    name, words, line, column = some_value(data, intact)
    outcome = damaged(intact, name, map(" ".join, [*words[:line], words[line][:column]]))
    assert name in str(outcome) if isinstance(outcome, scal.InputError) else is_same(outcome, intact[2])


@settings(max_examples=100)
@given(st.data(), st.booleans())
def test_a_shifted_file_is_reported_or_read_as_before(intact, data, doubled):
    name, words, line, column = some_value(data, intact)
    words[line][column : column + 1] = [words[line][column]] * 2 * doubled
    outcome = damaged(intact, name, map(" ".join, words))
    is_reported = isinstance(outcome, scal.InputError) or "as an older release's" in repr(outcome)
    assert is_reported or is_same(outcome, intact[2])


@settings(max_examples=60)
@given(st.data(), st.sampled_from(["1.2.3", "1O", "0,5", "1e999", "3-"]))
def test_a_mistyped_number_is_reported_at_its_line(intact, data, slip):
    name, words, line, column = some_value(data, intact)
    words[line][column] = slip
    assert f"{name}, line {line + 1}:" in str(damaged(intact, name, map(" ".join, words)))


@settings(max_examples=30)
@given(st.data(), st.sampled_from(["0", "-1", "1", "2", "7", "99", "0.5", "-9999", "999", "2005", "1e9"]))
def test_any_other_number_gives_a_model_or_a_message(intact, data, number):
    name, words, line, column = some_value(data, intact)
    words[line][column] = number
    assert isinstance(damaged(intact, name, map(" ".join, words)), scal.Model | scal.InputError)


def test_files_as_people_save_them(folder):
    before = scal.load(folder)
    for name in FILES:
        lines = (folder / name).read_text().splitlines()
        lines = [f"{line}\t{'# Pêche à Sète' if n % 2 else 'a_remark 3'}" for n, line in enumerate(lines)]
        (folder / name).unlink()
        (folder / name.upper()).write_bytes("\r\n".join(lines).encode("latin-1"))
    after = scal.load(folder)
    assert is_same(after, before)
    assert any("text after the values is a comment" in note for note in after.notes)


def test_the_starter_can_ask_for_the_parameter_file(folder):
    given = scal.load(folder, par=folder / "given.par")
    assert not is_same(given, scal.load(folder))
    starter = folder / "starter.ss"
    starter.write_text(starter.read_text().replace("control.ss\n0", "control.ss\n1"))
    with pytest.raises(scal.InputError, match=r"no file 'ss3\.par'"):
        scal.load(folder)
    (folder / "given.par").rename(folder / "ss.par")
    assert is_same(scal.load(folder), given)


def test_every_unsupported_option_is_listed_with_its_file_and_line(tmp_path):
    folder = ss3_files.write(
        tmp_path,
        recruitment=[ss3_files.P(7.6, env=-101), *ss3_files.BASE["recruitment"][1:]],
        generate="0 0 0 0 0",
        index_errors={3: -2},
        length_settings="-1 0.001 0 0 3 1 1",
        thetas=[ss3_files.P(1)],
    )
    done = stocks.command("fit", folder, "--out", tmp_path / "run")
    assert done.status == 2
    assert not (tmp_path / "run").exists()
    lines = (folder / "control.ss").read_text().splitlines()
    line = lines.index(ss3_files.P(7.6, env=-101).long()) + 1
    assert f"control.ss, line {line} (SR_LN(R0)): scal does not support density dependence" in done.err
    assert re.search(r"data\.ss, line \d+: scal does not support gamma errors", done.err)
    assert re.search(r"data\.ss, line \d+: scal does not support .*\(composition error 3\)", done.err)


def test_the_format_of_3_24_is_refused(folder):
    starter = folder / "starter.ss"
    starter.write_text(starter.read_text().replace("3.30", "999"))
    with pytest.raises(scal.InputError, match=r"starter.ss, line \d+: scal does not support .*3\.24"):
        scal.load(folder)


@pytest.mark.parametrize("name", CASES)
def test_import_writes_the_same_model(tmp_path, name):
    folder = ss3_files.write(tmp_path / "ss3", **CASES[name])
    assert stocks.command("import", folder, "--out", tmp_path / "native").status == 0
    assert is_same(scal.load(tmp_path / "native"), scal.load(folder))


@pytest.mark.slow
def test_an_imported_model_takes_the_parameter_file_and_gives_the_same_objective(ss3_case, tmp_path):
    folder = ss3_files.write(tmp_path / "ss3", **CASES["ages"])
    assert stocks.command("import", folder, "--out", tmp_path / "native").status == 0
    imported = scal.evaluate(scal.load(tmp_path / "native", par=folder / "given.par"))
    assert imported.objective == pytest.approx(ss3_case("ages").objective, abs=1e-9)


@pytest.mark.parametrize("name", [pytest.param("lengths", marks=pytest.mark.slow), "ages"])
def test_a_run_opens_whole_and_its_parameters_give_it_again(ss3_case, tmp_path, name):
    fit = ss3_case(name)
    scal.save(fit, tmp_path, report=False)
    opened = scal.open_run(tmp_path)
    assert is_same(opened.model, fit.model)
    for table, rows in fit.observations.items():
        assert_frame_equal(opened.observations[table], rows)
    again = scal.evaluate(scal.load(tmp_path, par=tmp_path / "parameters.csv"))
    assert_allclose(again.objective, fit.objective, rtol=1e-12)


def test_labels_are_aliases(folder):
    changed = scal.load(folder).with_values({"SR_LN(R0)": 8.5}).parameters.loc["recruitment.unfished.log"]
    assert (changed["value"], changed["alias"]) == (8.5, "SR_LN(R0)")
