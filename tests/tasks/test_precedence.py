"""Which wins where settings, parameter files and arguments conflict. All data are simulated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import scal_files
import ss3_files
import stocks

import scal

CASE = Path(__file__).parents[1] / "cases" / "par-overrides-set"
M, MIDPOINT = "biology.female.natural_mortality", "fleets.net.selectivity.midpoint"


def loaded(settings, par=None, **changes):
    base = stocks.plain_settings()
    base["fleets"]["net"]["selectivity"] |= changes
    return scal.load(base, data=stocks.plain_tables(), settings=settings, par=par)


def written(folder, values):
    pd.Series(values, name="estimate").rename_axis("name").to_csv(folder / "parameters.csv")
    return folder / "parameters.csv"


def has_note(model, text):
    return any(text in note for note in model.notes)


@pytest.mark.parametrize(
    "settings",
    [
        {M: 0.3},
        {f"{M}.value": 0.3},
        {M: {"value": 0.3}},
        {"biology.*.natural_mortality": 0.3},
        {"biology.female": stocks.biology(90, 0.3)},
    ],
)
def test_a_setting_overrides_the_parameter_file(tmp_path, settings):
    model = loaded(settings, written(tmp_path, {M: 0.2, "recruitment.mean": 2e6}))
    assert list(model.parameters["value"][[M, "recruitment.mean"]]) == [0.3, 2e6]
    assert has_note(model, f"The settings override the parameter file for {M}.")


def test_the_file_gives_the_values_that_settings_leave_open(tmp_path):
    years = {f"recruitment.deviations[{year}]": 0.5 for year in (2002, 2003)}
    par = written(tmp_path, {M: 0.22, **years})
    model = loaded({f"{M}.estimate": True, "recruitment.deviations.value.0": -1}, par)
    assert list(model.parameters["value"][[M, *years]]) == [0.22, -1, 0.5]
    assert not loaded({"recruitment.deviations": 0}, par).parameters["value"][list(years)].any()
    assert loaded({"recruitment.deviations": {"phase": 3}}, par).parameters["value"][list(years)].all()


def test_a_file_that_changes_a_fixed_value_says_so(tmp_path):
    model = loaded({}, written(tmp_path, {M: 0.3, "biology.male.natural_mortality": 0.25}))
    assert has_note(model, f"It changes fixed ones: {M} from 0.2 to 0.3. It has none for recruitment.")


def test_a_block_without_a_value_follows_a_setting_after_a_file_or_values(tmp_path):
    midpoint = {"value": 35, "estimate": False, "blocks": [{"first_year": 2010}]}
    base, names = loaded({}, midpoint=midpoint), [MIDPOINT, f"{MIDPOINT}[2010]"]
    values, change = base.parameters["value"], {f"{MIDPOINT}.value": 45}
    from_file = loaded(change, written(tmp_path, values), midpoint=midpoint)
    for model in (from_file, base.with_values(values).with_settings(change)):
        assert list(model.parameters["value"][names]) == [45, 45]
    assert list(base.with_values({MIDPOINT: 45}).parameters["value"][names]) == [45, 35]


@pytest.mark.slow
def test_a_sensitivity_run_from_the_base_estimates(tmp_path):
    options = ["--par", CASE / "parameters.csv", "--set", "biology.combined.natural_mortality=0.3"]
    assert stocks.command("fit", CASE, "--out", tmp_path, "--no-report", *options).status == 0
    final = scal.open_run(tmp_path).quantities["estimate"]["final_spawning_biomass"]
    assert final == pytest.approx(806.9, abs=0.1)


@pytest.mark.parametrize("by_starter", [False, True])
def test_a_setting_overrides_ss3s_parameter_file(ss3_models, tmp_path, by_starter):
    folder = Path(shutil.copytree(ss3_models / "simple_small", tmp_path / "model"))
    par = next(folder.rglob("*.par"))
    if by_starter:
        shutil.move(par, folder / "ss3.par")
        lines = (folder / "starter.ss").read_text().splitlines()
        third = [number for number, line in enumerate(lines) if line.partition("#")[0].strip()][2]
        (folder / "starter.ss").write_text("\n".join([*lines[:third], "1", *lines[third + 1 :]]))
    options = {"settings": {M: 0.3}, "par": None if by_starter else par}
    model = scal.load(folder, **options)
    assert model.parameters["value"][M] == 0.3
    assert has_note(model, f"The settings override the parameter file for {M}.")
    if not by_starter:
        assert stocks.command("import", folder, "--out", tmp_path / "native").status == 0
        assert scal.load(tmp_path / "native", **options).parameters["value"].equals(model.parameters["value"])


@pytest.mark.parametrize("order", [1, -1])
def test_the_more_specific_setting_wins_in_either_order(order):
    specific, general = "fleets.line.lengths.weight", "fleets.*.lengths.weight"
    changes = dict([(specific, 5), (general, 2)][::order])
    for model in (loaded(changes), stocks.plain().with_settings(changes)):
        fleets = model.settings["fleets"]
        assert [fleets[name]["lengths"]["weight"]["male"] for name in ("line", "survey")] == [5, 2]
        assert has_note(model, f"The setting {specific} overrides {general}")
    model = loaded(dict([(f"{M}.estimate", True), (M, 0.3)][::order]))
    assert list(model.parameters.loc[M, ["value", "estimated"]]) == [0.3, True]


def test_a_bare_number_says_that_it_removes_blocks():
    model = loaded({MIDPOINT: 40}, midpoint={"value": 35, "blocks": [{"first_year": 2010}]})
    assert has_note(model, f"{MIDPOINT} is set to a bare number, which removes its blocks")


def test_estimate_reaches_a_parameter_that_is_stated_by_its_log():
    model = loaded({f"{MIDPOINT}.estimate": True}, midpoint={"log": 3.5})
    assert model.parameters["estimated"][f"{MIDPOINT}.log"]
    with pytest.raises(scal.InputError, match="Move 'estimate' inside 'log'"):
        loaded({}, midpoint={"log": 3.5, "estimate": True})
    copy = loaded({f"{MIDPOINT}.estimate": True}, midpoint={"same_as": "fleets.line.selectivity.midpoint"})
    assert has_note(copy, "has no effect: that parameter follows fleets.line.selectivity.midpoint")


def test_a_name_and_its_alias_cannot_disagree():
    model = stocks.plain().with_data({"aliases": pd.DataFrame({"name": [M], "alias": ["M"]})})
    with pytest.raises(scal.InputError, match="two different values"):
        model.with_values({M: 0.3, "M": 0.4})


def test_the_file_that_is_named_is_the_one_that_is_read(tmp_path):
    for name in ("ss3", "scal", "other"):
        (tmp_path / name).mkdir()
    ss3 = ss3_files.write(tmp_path / "ss3")
    (ss3 / "other.ctl").write_text("1")
    with pytest.raises(scal.InputError, match=r"other\.ctl: the starter\.ss beside this file names"):
        scal.load(ss3 / "other.ctl")

    folder = scal_files.written(tmp_path / "scal")
    assert stocks.command("import", folder, "--out", folder, "--set", "name=Imported").status == 0
    assert scal.load(folder / "model.ctl").name != scal.load(folder).name == "Imported"
    assert has_note(scal.load(folder), "This is the folder's model.toml")

    shutil.copy(folder / "model.toml", tmp_path / "other")
    (tmp_path / "other" / "asap.dat").write_text("1 2 3")
    done = stocks.command("import", tmp_path / "other" / "asap.dat", "--out", tmp_path / "out")
    assert done.status == 2
    assert "asap.dat: this file has no starter.ss or SCAL control file beside it" in done.err


def test_idle_values_of_scals_files_are_named(tmp_path):
    changes = {"dM": "0.2 0.5", "ph_selOffsets": "-1 -1\n3 -1\n-1 -1"}
    model = scal.load(scal_files.written(tmp_path, **changes))
    assert has_note(model, "dM of AC has no effect")
    assert has_note(model, "ph_selOffsets for LL1 has no effect")


def test_simulate_says_what_new_recruitment_replaces(truth):
    model = scal.simulate(truth, seed=1, values={"recruitment.deviations[2010]": 2}, new_recruitment=True)
    assert has_note(model, "new_recruitment draws recruitment.deviations[2010] afresh")


def test_diagnose_warns_of_arguments_that_cannot_act(fit):
    vary = {"recruitment.mean.value": [9e5], "size.plus_group_decay": [0.2]}
    with pytest.warns(UserWarning, match="no effect|cannot move") as caught:
        scal.diagnose(
            fit, "sensitivity", peels=3, jitters=5, seed=2, vary=vary, progress=False, scheduler="serial"
        )
    messages = " ".join(str(warning.message) for warning in caught)
    for expected in ("peels has no effect", "jitters has no effect", "seed has no effect", "cannot move the"):
        assert expected in messages
