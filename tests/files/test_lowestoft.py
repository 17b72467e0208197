"""SAM's conventions, on a small invented stock. Nothing here is compiled."""

import math

import lowestoft_files as files
import pytest
import stocks
from lowestoft_files import survey, surveys, table
from ss3_files import is_same

import scal
from scal.files.lowestoft.translate import read_lowestoft

NONE = [-1] * 4


def translated(folder, keys=None, **changed):
    return read_lowestoft(files.write(folder, keys, **changed))


def by_year(frame, column, **where):
    for key, value in where.items():
        frame = frame[frame[key] == value]
    return frame.pivot(index="year", columns="age", values=column)


def has_note(model, text):
    return any(text in note for note in model.notes)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return scal.load(files.write(tmp_path_factory.mktemp("sam") / "cod"))


def test_indices_are_per_effort_and_values_not_above_0_are_missing(plain):
    numbers = plain.data["numbers_at_age"]
    spring = by_year(numbers, "value", fleet="spring_q1")
    assert spring.index.tolist() == [2003, 2004, 2005, 2006, 2007]
    assert spring.to_numpy().tolist() == [[40, 20, 5], [45, 18, 6], [40, 0, 7], [50, 20, 0], [0, 25, 6]]
    catch = by_year(numbers, "value", fleet="catch")
    assert (catch.loc[2003, 1], catch.loc[2002, 3], catch.loc[2006, 4]) == (0, 0, 75)
    assert [plain.settings["fleets"][name]["timing"] for name in ("spring_q1", "autumn")] == [0.125, 0.5]


def test_each_layout_code_fills_the_years_and_ages(plain):
    data = plain.data
    assert by_year(data["weight_at_age"], "weight", series="stock").loc[2005].tolist() == [0.1, 0.5, 1, 1.8]
    mortality = by_year(data["natural_mortality_at_age"], "natural_mortality")
    assert mortality.loc[2004].tolist() == pytest.approx([0.23] * 4)
    assert by_year(data["maturity_at_age"], "maturity").loc[2007, 3] == pytest.approx(0.96)
    spawning = data["mortality_before_spawning"]
    assert (len(spawning), set(spawning["fishing"]), set(spawning["natural"])) == (28, {0.1}, {0.3})


def test_a_last_year_with_only_a_survey_takes_the_biology_before_it(plain, tmp_path):
    assert by_year(plain.data["weight_at_age"], "weight", series="catch").loc[2007, 4] == 2.5
    assert has_note(plain, "cw.dat has no row for 2007")
    draft = translated(tmp_path, nm=table([[0.1 * step] for step in range(1, 9)], (1999, 2006), code=5))
    mortality = by_year(draft.tables["natural_mortality_at_age"].frame, "natural_mortality")[1]
    assert mortality.tolist() == pytest.approx([0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.8])
    assert has_note(draft, "nm.dat: 1999-2000 has no catch or survey")


def test_without_a_configuration_the_keys_are_sams_defaults(tmp_path):
    """As `defcon` and `defpar` give for these files."""
    draft = translated(tmp_path)
    fleets = draft.settings["fleets"]
    assert fleets["catch"]["f"]["random_walk"] == {
        "ages": ["1", "2", "3-4"],
        "sd": {"1-4": {"value": math.exp(-0.7)}},
        "correlation": {"value": pytest.approx(2 / (1 + math.exp(-1)) - 1)},
    }
    assert fleets["autumn"]["numbers_at_age"] == {
        "sd": {"2-4": {"value": math.exp(-0.35)}},
        "catchability": {"2": {"value": math.exp(-5)}, "3-4": {"value": math.exp(-5)}},
    }
    assert draft.settings["recruitment"] == {"form": "random_walk", "sd": {"value": math.exp(-0.35)}}
    assert draft.settings["reference_points"]["f_ages"] == [3, 4]
    assert "plus_group" not in draft.tables["numbers_at_age"].frame
    assert has_note(draft, "the configuration is SAM's default")


def test_one_key_is_one_parameter_across_fleets_and_processes(tmp_path):
    keys = {
        "keyLogFpar": [NONE, [0, 1, 1, -1], [-1, 1, 2, -1]],
        "keyVarObs": [[0, 1, 1, 0], [1, 1, 1, -1], [-1, 0, 0, 0]],
        "keyVarLogN": [0, 0, 1, 1],
    }
    model = scal.load(files.write(tmp_path, keys))
    autumn = model.settings["fleets"]["autumn"]["numbers_at_age"]
    assert autumn["catchability"]["2"]["same_as"] == "fleets.spring_q1.numbers_at_age.catchability.2-3"
    assert autumn["sd"]["2-4"]["same_as"] == "fleets.catch.numbers_at_age.sd.1,4"
    assert model.settings["process_error"]["sd"]["2"]["same_as"] == "recruitment.sd"
    estimated = model.parameters.query("estimated").index
    # Three catchabilities, two SDs of observations, two of numbers, and the SD and correlation of F.
    assert sum("[" not in name for name in estimated) == 9
    assert has_note(model, "'autumn' has no key at age 4, so its catchability is 1")


def test_states_of_f_are_in_the_order_of_their_keys_and_other_catches_are_dropped(tmp_path):
    keys = {"keyLogFsta": [[-1, 1, 0, 1], NONE, NONE], "keyVarF": [[-1, 0, 1, 1], NONE, NONE], "corFlag": 4}
    draft = translated(tmp_path, keys)
    walk = draft.settings["fleets"]["catch"]["f"]["random_walk"]
    assert (walk["ages"], list(walk["sd"])) == (["3", "2,4"], ["2,4", "3"])
    assert (walk["correlation"], walk["correlation_form"]) == (0.99, "common")
    assert list(by_year(draft.tables["numbers_at_age"].frame, "value", fleet="catch")) == [2, 3, 4]
    assert has_note(draft, "age 1 has no F, so its catches are not used")


def test_a_surveys_oldest_age_may_be_a_plus_group(tmp_path):
    rows = scal.load(files.write(tmp_path, {"maxAgePlusGroup": [1, 1, 1]})).data["numbers_at_age"]
    assert set(rows.loc[rows["plus_group"], ["fleet", "age"]].itertuples(index=False)) == {("spring_q1", 3)}


def test_catch_scales_become_blocks_of_years_by_groups_of_ages(tmp_path):
    keys = {
        "noScaledYears": 4,
        "keyScaledYears": [2005, 2002, 2003, 2004],
        "keyParScaledYA": [[3, 3, 2, -1], [0] * 4, [0] * 4, [1, 1, 2, -1]],
    }
    fishery = translated(tmp_path, keys).settings["fleets"]["catch"]

    def years(parameter):
        return [(block["first_year"], block["last_year"]) for block in parameter["blocks"]]

    assert years(fishery["catch_multiplier"]) == [(2002, 2003)]
    by_ages = {ages: years(scale) for ages, scale in fishery["numbers_at_age"]["catchability"].items()}
    assert by_ages == {"1-2": [(2004, 2004), (2005, 2005)], "3": [(2004, 2005)]}


def test_a_break_year_is_in_the_earlier_period_of_recruitment(tmp_path):
    draft = translated(
        tmp_path, {"stockRecruitmentModelCode": 3, "constRecBreaks": [2001, 2003, 2005.5, 2007]}
    )
    assert draft.settings["recruitment"]["mean"] == {"blocks": [{"first_year": 2004}, {"first_year": 2006}]}
    assert has_note(draft, "breaks that leave a period without recruits")


def test_an_index_without_ages_may_extend_the_years(tmp_path):
    index = survey("2nd (eggs)", [[2, 10], [1, -1], [1, 7]], 2005, (-1, -1))
    model = scal.load(files.write(tmp_path, survey=surveys(files.SURVEYS[1], index)))
    assert model.data["indices"][["year", "value"]].to_numpy().tolist() == [[2005, 5], [2007, 7]]
    assert model.settings["fleets"]["survey_2nd_eggs"]["index"]["measures"] == "spawning_biomass"
    assert "process_error.log_numbers.1[2007]" in model.parameters.index


@pytest.mark.parametrize(("fixes", "column", "value"), [(0, "weight", 9), (1, "log_sd", 3)])
def test_the_weights_of_the_catch_are_listed_by_column(tmp_path, fixes, column, value):
    listed = ", ".join(["NA", *map(str, range(2, 25))])
    catch = files.FILES["cn"] + f"#'@weight\n##' structure(c({listed}),\n##' dim = c(6L, 4L))\n"
    frame = translated(tmp_path, {"fixVarToWeight": fixes}, cn=catch).tables["numbers_at_age"].frame
    weights = by_year(frame, column, fleet="catch")
    assert weights.loc[2003, 2] == value
    assert math.isnan(weights.loc[2001, 1])


def test_keys_without_observations_get_a_note(tmp_path):
    unseen = survey("Autumn", [[1, -1, 12, 5], [1, 0, 14, 4]], 2002, (2, 4))
    keys = {"keyCorObs": [[0] * 3, NONE[1:], NONE[1:]]}
    draft = translated(tmp_path, keys, survey=surveys(unseen, files.SURVEYS[0]))
    assert draft.settings["fleets"]["autumn"]["numbers_at_age"]["catchability"]["2"]["estimate"] is False
    assert has_note(draft, "keyLogFpar: no observation informs key 0")
    assert has_note(draft, "line 3, keyCorObs: key 0 applies to no observation")


def test_a_prefix_any_letter_case_and_any_file_of_the_folder_serve(plain, tmp_path):
    folder = files.write(tmp_path, prefix="Cod_", lf="never read")
    (folder / "Cod_sw.dat").rename(folder / "COD_SW.DAT")
    model = scal.load(folder / "Cod_nm.dat")
    assert is_same(model, plain)
    assert (model.name.casefold(), plain.name) == ("cod", "cod")
    assert has_note(model, "Cod_lf.dat")


def test_the_file_that_is_named_chooses_the_stock_and_the_configuration(tmp_path):
    files.write(tmp_path, {"fbarRange": [1, 2]}, prefix="a_")
    files.write(tmp_path, prefix="b_")
    with pytest.raises(scal.InputError, match=r"several stocks, such as a_cn\.dat, b_cn\.dat"):
        scal.load(tmp_path)
    (tmp_path / "b_model.cfg").write_text(files.configuration({"fbarRange": [2, 3]}))
    for name, ages in (("a_cw.dat", [1, 2]), ("b_cw.dat", [2, 3]), ("b_model.cfg", [2, 3])):
        assert read_lowestoft(tmp_path / name).settings["reference_points"]["f_ages"] == ages


def test_the_configuration_may_be_in_conf_beside_data(tmp_path):
    files.write(tmp_path / "data")
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "model.cfg").write_text(files.configuration({"fbarRange": [1, 2]}))
    for source in ("", "data", "data/cn.dat", "conf/model.cfg"):
        assert read_lowestoft(tmp_path / source).settings["reference_points"]["f_ages"] == [1, 2]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" ", "\t").replace("\n", "\t\n").encode("utf-16"),
        lambda text: ("# Værdier\n\n" + text.replace("0\n", "0 # checked\n\n# more\n")).encode("cp1252"),
    ],
)
def test_other_ways_of_saving_give_the_same_model(plain, tmp_path, saved):
    for path in files.write(tmp_path, {"corFlag": 2, "noScaledYears": 0}).iterdir():
        path.write_bytes(saved(path.read_text()))
    assert is_same(scal.load(tmp_path), plain)


def test_an_imported_folder_is_the_same_model(tmp_path):
    keys = {"keyVarLogN": [0] * 4, "maxAgePlusGroup": [1, 1, 1], "stockRecruitmentModelCode": 2}
    folder = files.write(tmp_path / "sam", keys)
    assert stocks.command("import", folder, "--out", tmp_path / "native").status == 0
    assert is_same(scal.load(tmp_path / "native"), scal.load(folder))


def test_columns_beyond_the_last_age_are_passed_over_with_a_note(plain, tmp_path):
    catch = table([[*row, 999] for row in files.CATCH], (2001, 2006))
    model = scal.load(files.write(tmp_path, {"keyQpow": [[*NONE, 0]] * 3}, cn=catch))
    assert is_same(model, plain)
    assert has_note(model, "cn.dat, from line 6: the rows have 5 values")
    assert has_note(model, "keyQpow: as in SAM, only the first 4 of its 5 columns")


@pytest.mark.parametrize(("row", "treatment"), [(1, "random_effects"), (2, None)])
def test_missing_values_are_random_effects_where_their_variance_is_linked(tmp_path, row, treatment):
    links = [NONE, NONE, NONE]
    links[row] = [0] * 4
    settings = translated(tmp_path, {"predVarObsLink": links}).settings
    assert settings["objective"].get("missing_numbers") == treatment
    section = list(settings["fleets"].values())[row]["numbers_at_age"]
    [(sd, power)] = zip(section["sd"].values(), section["variance_power"].values(), strict=True)
    assert (sd["value"] ** 2, power["value"]) == pytest.approx((math.exp(-0.35), 2))
