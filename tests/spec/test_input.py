"""Bad input: every problem at once, each with its place and remedy. None of this needs JAX."""

import contextlib
import tomllib

import numpy as np
import pandas as pd
import pytest
import stocks
from hypothesis import given
from hypothesis import strategies as st

import scal
from scal.files.model_writer import write_model


@pytest.fixture(scope="module")
def plain():
    return stocks.plain()


@pytest.fixture
def folder(plain, tmp_path):
    write_model(plain, tmp_path)
    return tmp_path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    return text[: text.index(old)].count("\n") + 1


def problems_of(action, *arguments, **options):
    with pytest.raises(scal.InputError) as caught:
        action(*arguments, **options)
    assert all(problem.where and problem.what and problem.remedy for problem in caught.value.problems)
    return str(caught.value)


def test_all_problems_come_in_one_message(folder):
    key = edit(folder / "model.toml", "plus_age", "plus_agee")
    fleet = edit(folder / "indices.csv", "2004,survey", "2004,Survey")
    late = edit(folder / "indices.csv", "2020,survey", "2022,survey")
    edit(folder / "length_compositions.csv", "2001,line,combined,50.0", "2001,line,combined,51.0")
    message = problems_of(scal.load, folder)
    assert (
        f"model.toml, line {key}, stock.plus_agee: unknown key 'plus_agee'. Did you mean 'plus_age'?"
        in message
    )
    assert f"indices.csv, row {fleet}: the model has no fleet 'Survey'. Did you mean 'survey'?" in message
    assert f"indices.csv, row {late}: the year is outside the model's, 2001 to 2020" in message
    assert "not the lower edge of a bin" in message
    assert "the 2001 line combined sample has no row for length 50" in message


def test_zero_catch_is_kept_and_a_missing_one_is_named(folder, plain):
    assert plain.data["catch"].query("year == 2003 and fleet == 'net'")["catch"].item() == 0
    row = edit(folder / "catch.csv", "2003,net,0.0", "2003,net,NA")
    assert f"catch.csv, row {row}: 'catch' is missing" in problems_of(scal.load, folder)
    edit(folder / "catch.csv", "2003,net,NA,True\n", "")
    assert "'net' has no row for 2003" in problems_of(scal.load, folder)


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("catch.csv", "2003,net,0.0", "2003,net,-1", "'catch' holds '-1'. It must be a catch of 0 or more"),
        ("catch.csv", "2003,net,0.0", "2003,net,1,234", "the header names 4 columns, but this has 5"),
        ("catch.csv", "2003,net,0.0", '2003,net,"1,234"', "holds '1,234'"),
        ("catch.csv", "2003,net,0.0", "2003,net,inf", "holds 'inf'"),
        ("catch.csv", "2003,net", "2002,net", "year 2002, fleet net appears more than once"),
        ("catch.csv", "2003,net", "20030,net", "would run from 2001 to 20030"),
        ("catch.csv", "2003,net", "2003.5,net", "It must be a year"),
        ("catch.csv", "2003,net", "2003,survey", "'survey' is a survey, which takes no catch"),
        ("catch.csv", "year,fleet,catch", "year,fleet,cacth", "Did you mean 'catch'?"),
        ("catch.csv", "year,fleet,catch", "year,fleet,tonnes", "there is no column 'catch'"),
        ("indices.csv", "2004,survey", "2004,net", "Add [fleets.net.index]"),
        ("length_compositions.csv", "combined", "juvenile", "It must be female, male or combined"),
        ("model.toml", "[units]", "[units", "not valid TOML"),
        ("model.toml", '"indices.csv"', '"indice.csv"', "no such file. Did you mean 'indices.csv'?"),
        ("model.toml", "indices =", "indexes =", "unknown table 'indexes'"),
    ],
)
def test_a_fault_in_a_file_is_explained(folder, file, old, new, expected):
    edit(folder / file, old, new)
    assert expected in problems_of(scal.load, folder)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"recruitment.sdd": 1}, "Did you mean 'sd'?"),
        ({"recruitment.form": "cushing"}, "'cushing' is not a known form"),
        ({"recruitment.sd": None}, "recruitment.sd: this key is required"),
        ({"recruitment.sd": 0}, "the value 0 is not above 0"),
        ({"recruitment.sd": "0.4"}, "valid number"),
        ({"recruitment.sd": float("nan")}, "finite number"),
        ({"recruitment.deviations.value": [0.1, 0.2]}, "2 values for 19 years"),
        ({"biology.male": None}, "the sexes are incomplete"),
        ({"biology.male.natural_mortality": {"same_as": "biology.female.natural_mortalty"}}, "Did you mean"),
        (
            {"biology.male.natural_mortality": {"same_as": "maturity.midpoint"}},
            "can take values that this one cannot",
        ),
        (
            {"biology.male.natural_mortality.same_as": "biology.female.natural_mortality"},
            "Remove the other keys",
        ),
        ({"recruitment.sd.blocks": [{"first_year": 2005}]}, "change in time"),
        ({"fleets.line.selectivity.midpoint.value": 95}, "outside the range 20 to 90"),
        ({"fleets.line.selectivity.width.blocks": [{"first_year": 2050}]}, "outside the model's years"),
        (
            {"fleets.line.selectivity.width.blocks": [{"first_year": 2010}, {"first_year": 2005}]},
            "out of order",
        ),
        (
            {"fleets.line.initial_f.prior": {"distribution": "beta", "mean": 0.1, "sd": 1}},
            "no beta distribution",
        ),
        (
            {"fleets.line.initial_f.prior": {"distribution": "lognormal", "mean": 0.1, "sd": 1}},
            "takes a median",
        ),
        ({"fleets.line.lengths.partition": None}, "must say which were sampled"),
        ({"fleets.line.lengths.partition": "retained"}, "a knife-edged size limit cannot retain"),
        ({"fleets.line.lengths.likelihood": "multinomial"}, "needs a sample size"),
        ({"fleets.line.lengths.zeros": "keep"}, "added_constant above 0"),
        ({"fleets.line.lengths.max_length": 60}, "above its fleet's max_length"),
        ({"fleets.line.retention.size_limits.0.minimum": 500}, "no length bin is legal"),
        ({"fleets.net.index": {"measures": "biomass"}}, "has no rows for this series"),
        ({"fleets.survey.index.extra_sd": 0.1}, "log_sd, which is not given"),
        ({"fleets.survey.index.first_year": 2020}, "too few observations"),
        ({"fleets.*.indx.weight": 1}, "nothing in the model matches"),
        ({"fishing.steps": 2}, "goes with method"),
        ({"stock.length_bins": {"first": 10, "last": 104, "width": 5}}, "whole number of widths"),
        ({"stock.plus_age": 10**6}, "less than or equal to 300"),
    ],
)
def test_a_faulty_setting_is_explained(plain, changes, expected):
    assert expected in problems_of(plain.with_settings, changes)


def test_what_is_passed_over_is_noted(plain):
    indices = plain.data["indices"].assign(vessel="x")
    notes = " ".join(
        plain.with_data({"indices": indices}).with_settings({"fleets.survey.index.first_year": 2005}).notes
    )
    assert "the column 'vessel' is not used" in notes
    assert "4 rows lie outside the years of their series" in notes
    assert "22 bins outside the size limits" in notes
    assert "60 samples do not sum to 1" in notes


def test_settings_by_wildcard_short_form_and_dotted_fleet_name(plain):
    changed = plain.with_settings({"fleets.*.lengths.weight.male": 2, "recruitment.sd.estimate": True})
    fleets = changed.settings["fleets"]
    assert fleets["survey"]["lengths"]["weight"] == {"female": 1, "male": 2, "combined": 1}
    assert "lengths" not in fleets["net"]
    assert tuple(changed.parameters.loc["recruitment.sd", ["value", "estimated"]]) == (0.4, True)
    assert not plain.parameters.loc["recruitment.sd", "estimated"]
    settings, tables = stocks.plain_settings(), stocks.plain_tables()
    settings["fleets"]["OT.3"] = settings["fleets"].pop("net")
    tables["catch"] = tables["catch"].replace("net", "OT.3")
    dotted = scal.load(settings, data=tables, settings={"fleets.OT.3.selectivity.width": 9})
    assert dotted.parameters.loc["fleets.OT.3.selectivity.width", "value"] == 9


def test_a_data_folder_replaces_tables_and_may_add_a_year(folder, plain, tmp_path_factory):
    update = tmp_path_factory.mktemp("update")
    catch = plain.data["catch"]
    pd.concat([catch, catch.query("year == 2020").assign(year=2021)]).to_csv(
        update / "catch.csv", index=False
    )
    (update / "index.csv").write_text("year\n")
    model = scal.load(folder, data=update, settings={"recruitment.deviations.value": 0.0})
    assert "recruitment.deviations[2021]" in model.parameters.index
    assert "replaces catch, but not indices, length_compositions" in repr(model)
    assert "Not used from the data folder: index.csv" in repr(model)
    assert "none of the model's tables" in problems_of(
        scal.load, folder, data=tmp_path_factory.mktemp("empty")
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them_read_the_same(folder, plain, encoding):
    for path in list(folder.iterdir()):
        text = path.read_text()
        if path.suffix == ".csv":
            header, *rows = text.replace(",", " ; ").splitlines()
            text = "\n".join([header.upper(), "", *reversed(rows), ";;"])
        path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    model = scal.load(folder)
    assert model.settings == plain.settings
    assert all(model.data[name].equals(frame) for name, frame in plain.data.items())


@pytest.mark.parametrize(
    "stock", [stocks.plain, stocks.one_sex, stocks.by_sex, lambda: scal.load("atlantic-halibut-2014")]
)
def test_a_written_model_reads_back_the_same(stock, tmp_path):
    model = stock()
    write_model(model, tmp_path)
    again = scal.load(tmp_path)
    assert again.settings == model.settings
    assert all(again.data[name].equals(frame) for name, frame in model.data.items())


def test_a_model_cannot_be_changed_through_what_it_hands_out(plain):
    frame = plain.data["catch"]
    frame.loc[0, "catch"] = -1
    plain.settings["stock"]["plus_age"] = 3
    assert plain.data["catch"].loc[0, "catch"] > 0
    assert plain.settings["stock"]["plus_age"] == 10


def keys_of(node, path=()):
    for key, item in node.items():
        yield ".".join((*path, key))
        if isinstance(item, dict):
            yield from keys_of(item, (*path, key))


ODD = st.sampled_from(
    [None, -1, 0, 1e300, True, "", "x", [], [1, "a"], {}, {"value": []}, [{}], {"first": 1}]
)


@given(
    st.dictionaries(st.sampled_from(sorted(keys_of(stocks.plain_settings()))), ODD, min_size=1, max_size=2)
)
def test_any_setting_gives_a_model_or_an_input_error(changes):
    try:
        model = scal.load(stocks.plain_settings(), data=stocks.plain_tables(), settings=changes)
    except scal.InputError as error:
        assert all(problem.remedy for problem in error.problems)
    else:
        assert np.isfinite(model.parameters["value"].drop("recruitment.mean")).all()


@given(data=st.data())
def test_any_damage_to_a_file_gives_a_model_or_an_input_error(plain, tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("damaged")
    path = folder / data.draw(st.sampled_from(sorted(write_model(plain, folder))))
    content = path.read_bytes()
    at = data.draw(st.integers(0, min(len(content), 1500)))
    path.write_bytes(
        content[:at]
        + data.draw(st.binary(max_size=3))
        + content[at + data.draw(st.sampled_from([0, 1, 40, 10**6])) :]
    )
    with contextlib.suppress(scal.InputError):
        model = scal.load(folder)
        assert (
            tomllib.loads((folder / "model.toml").read_text())["stock"]["plus_age"]
            == model.settings["stock"]["plus_age"]
        )
        assert model.data["catch"]["catch"].notna().all()
