"""ASAP's files: the objective under each option, what is refused, and damage. The data are made up."""

import math

import asap_files
import jax
import numpy as np
import pytest
from asap_files import AGES, FLEETS, INDICES, YEARS
from numpy.testing import assert_allclose

from scal.engine.methods import method_of
from scal.files.asap.translate import is_asap_file, read_asap
from scal.inference.parameters import Free, Packing
from scal.spec.problems import InputError


def loaded(folder, items=None):
    return read_asap(asap_files.write(folder, items)).finish()


def moved(items):
    """ASAP's parameters away from their guesses, and the same by their names in the model."""
    random = np.random.default_rng(8)
    f, f_steps, recruits, numbers, q, q_steps, size, steepness = items["phases"][:, 0] > 0

    def change(is_active, *shape):
        return np.exp(is_active * random.normal(0, 0.3, shape))

    def walk(first, is_first_active, has_steps):
        steps = np.column_stack([change(is_first_active, len(first)), change(has_steps, len(first), 7)])
        return np.array(first)[:, None] * np.cumprod(steps, axis=1)

    deviations = np.log(change(recruits, len(YEARS)))
    at = {
        "blocks": [[0, 0.3, 0.7, 1, 0.95], [2.2, 0.9], [1.8, 0.5, 4.4, 0.8], [3.3, 0.6], [2, 1]],
        "indices": [[1.6, 0.7], None, [2, 1], [1, 0.5, 0, 0, 0]],
        "f": walk(items["first_f"], f, f_steps),
        "q": walk(items["q"], q, q_steps),
        "deviations": deviations - deviations.mean(),
        "numbers": items["numbers"][1:] * change(numbers, 4),
        "size": items["size"] * change(size),
        "steepness": 0.62 if steepness else items["steepness"],
    }
    trawl, line = "fleets.trawl.selectivity", "fleets.line.selectivity"
    level = "mean" if at["steepness"] == 1 else "unfished"
    per_recruit = 1 if items["size_is_recruits"] else asap_files.unfished_per_recruit(items)
    values = {
        **{f"fleets.trawl.age_selectivity.values.{age}[2001]": at["blocks"][0][age - 1] for age in (2, 3, 5)},
        f"{trawl}.midpoint": 2.2,
        f"{trawl}.slope": 1 / 0.9,
        f"{trawl}.midpoint[2005]": 1.8,
        f"{trawl}.descending_midpoint[2005]": 4.4,
        f"{trawl}.descending_slope[2005]": 1 / 0.8,
        f"{line}.midpoint": 3.3,
        **({f"{line}.slope": 1 / 0.6} if max(items["links"]) > 0 else {f"{line}.width": 0.6 * math.log(19)}),
        "fleets.spring.selectivity.midpoint": 1.6,
        "fleets.spring.selectivity.slope": 1 / 0.7,
        f"recruitment.{level}": at["size"] / per_recruit,
        **({"recruitment.steepness": at["steepness"]} if steepness else {}),
        **{
            f"recruitment.initial_numbers.values.{a}": x for a, x in zip(AGES[1:], at["numbers"], strict=True)
        },
        **{f"recruitment.deviations[{year}]": x for year, x in zip(YEARS, at["deviations"], strict=True)},
    }
    for name, by_year in zip(FLEETS, at["f"], strict=True):
        dated = list(zip(YEARS, by_year, strict=True))[int(f_steps and not f) :]
        values |= {f"fleets.{name}.f[{year}]": x for year, x in dated}
    for index in np.flatnonzero(items["use_index"]):
        is_observed = items["indices"][index][:, 1] > 0
        name, observed = f"fleets.{INDICES[index]}.index.catchability", at["q"][index][is_observed]
        steps = zip(YEARS[is_observed][1:], np.diff(np.log(observed)), strict=True)
        walked = {f"{name}.log": math.log(observed[0])} | {f"{name}.log[{year}]": x for year, x in steps}
        values |= walked if q_steps else {name: observed[0]}
    return at, values


@jax.jit
def _objective_and_biomass(density, packing, x):
    values = packing.values(x)
    history = density.history(values)
    terms = density.terms(values, history) | packing.prior_terms(x)
    return sum(terms.values()), history.stock.years.spawning_biomass


def phases(*numbers):
    return np.array(numbers)[:, None]


OPTIONS = {
    "every penalty, with constants": {},
    "guesses as medians, and no constants": {
        "constants": 0,
        "numbers_flag": 2,
        "size_is_recruits": 1,
        "fecundity_option": 1,
        "links": [-1] * 4,
        "index_end_ages": [3, 0, 5, 1],
        "steepness": 1,
        "phases": phases(-1, 2, 2, 2, 1, -3, 1, -3),
    },
    "nearly all fixed": {"phases": phases(-1, -1, -1, -1, -1, 2, 1, -1), "links": [-1, -1, 2, -1]},
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if OPTIONS[name] else []) for name in OPTIONS]
)
def test_the_objective_and_spawning_biomass_follow_asaps_equations(tmp_path, name):
    items = asap_files.stock(**OPTIONS[name])
    at, values = moved(items)
    spec = loaded(tmp_path, items).with_values(values)._spec
    packing = Packing.of(spec.entries, spec.links, spec.settings.objective)
    objective, biomass = _objective_and_biomass(
        method_of(spec).model(spec, False), packing, Free.of(spec.entries).start
    )
    expected = asap_files.Objective(items, at)
    assert_allclose(biomass, expected.spawning_biomass, rtol=1e-10)
    assert objective == pytest.approx(expected.value, abs=1e-4)  # ASAP adds 1e-5 to each catch


def test_what_is_left_out_or_assumed_has_a_note(tmp_path):
    items = asap_files.stock(project=1, f_option=3, f_step_lambdas=[0, 0], directed=[1, 0])
    items["catch"][1, 4] = 0
    model = loaded(tmp_path, items)
    notes = "\n".join(model.notes)
    for expected in (
        "left out: unused",
        "No fleet uses selectivity block 5",
        "projections are not run",
        "no mean F weighted by biomass",
        "a catch of 0 has F = 0",
        "month 0.5 is before 1 January",
        "the catch of fleet 1 has fish of ages at which the model can have none",
        "no released fish die in those years",
        "ASAP's dead ones over 0.4",
        "favour a smaller stock",
    ):
        assert expected in notes
    assert " no effect" not in notes
    assert model.name == "A made-up stock"
    assert "bycatch" in model.settings["fleets"]["line"]


def test_fleets_with_the_same_blocks_share_their_curves(tmp_path):
    model = loaded(tmp_path, asap_files.stock(blocks=np.array([[[1, 1, 2, 2, 2, 2, 2, 2]]] * 2)))
    assert not model.parameters.index.str.contains("line.*selectivity").any()
    assert model.settings["fleets"]["line"]["age_selectivity"]["fleet"] == "trawl"


def line_of(text, name, row=0):
    return text.split("\n").index(f"# {name}") + 2 + row


def cell(name, position, value):
    item = np.array(asap_files.stock()[name], float)
    item[position] = value
    return {name: item}


@pytest.mark.parametrize(
    ("changes", "item", "row", "expected"),
    [
        ({"ignore_guesses": 1}, "ignore_guesses", 0, "does not support the option to ignore the guesses"),
        (cell("phases", 1, -1), "phases", 1, "one estimated F for all years"),
        (cell("phases", 7, 0), "phases", 7, "a phase of 0"),
        (cell("blocks", (0, 0), [1, 2, 1, 2, 1, 2, 3, 3]), "blocks", 0, r"block \(2\) that recurs"),
        (cell("blocks", (1, 0, 0), 3), "blocks", 2, r"block \(3\) that is shared"),
        (cell("catch", (0, 1, -1), 0), "catch", 1, "a catch of 0 in a year whose F is fixed, has a penalty"),
        (cell("catch", (0, 4, -1), 0), "discards", 4, "discards in a year without catch"),
        (cell("released", (0, 2), 1), "catch", 2, "can land no fish"),
        (cell("indices", (0, slice(None), 1), 0), "use_index", 0, "'spring', which has no value above 0"),
        (cell("catch", (0, 1, 2), -999), "catch", 1, "-999 is not allowed for the catch of fleet 1"),
        (cell("indices", (0, 2, 0), 2004), "indices", 2, "2004 is not allowed .* its year, in order"),
        (cell("curves", (0, 1, 0), 1.5), "curves", 1, "1.5 is not allowed for selectivity block 1"),
        (cell("months", 0, 14), "months", 0, "14 is not allowed for the indices' months"),
        (cell("pointers", 2, 4), "pointers", 0, "a whole number from 1 to 3"),
        (cell("m", (5, 0), -0.2), "m", 5, "-0.2 is not allowed for natural mortality"),
        ({"test_value": 0}, "test_value", 0, "Give -23456"),
    ],
)
def test_what_is_not_translated_is_refused_with_its_line(tmp_path, changes, item, row, expected):
    items = asap_files.stock(**changes)
    line = line_of(asap_files.text(items), item, row)
    with pytest.raises(InputError, match=rf"stock.dat, line {line}: .*{expected}"):
        loaded(tmp_path, items)


TEXT = asap_files.text(asap_files.stock())


def edited(name, row, change):
    lines = TEXT.split("\n")
    position = line_of(TEXT, name, row) - 1
    lines[position : position + 1] = change(lines[position])
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            edited("m", 2, lambda line: [line.rpartition(" ")[0]]),
            f"line {line_of(TEXT, 'm', 2)}: each row of natural mortality needs 5 values, and .* 4",
        ),
        (edited("m", 7, lambda line: [f"{line} 0.2"]), f"line {line_of(TEXT, 'm', 7)}: .* this line has 6"),
        (edited("m", 2, lambda line: []), "a comment interrupts natural mortality"),
        (edited("m", 2, lambda line: [line, line]), "no comment precedes the fecundity option"),
        (edited("catch_cv", 2, lambda line: []), "a comment interrupts the CVs of the catch"),
        (edited("m", 0, lambda line: [line.replace(".", ",")]), "write decimals with a point"),
        (
            edited("m", 0, lambda line: ["NA " + line.partition(" ")[2]]),
            "'NA' in natural mortality is not a number",
        ),
        (TEXT[: TEXT.index("# first_f_cv")], "the file ends before the end of the CV of the first F"),
        (TEXT.replace("VERSION 3.0", "VERSION 2.0"), "line 1: scal does not support the files of ASAP 2"),
    ],
    ids=lambda argument: argument[:30] if "\n" not in argument else "",
)
def test_a_damaged_file_is_refused_near_the_damage(tmp_path, text, expected):
    path = tmp_path / "stock.dat"
    path.write_text(text)
    assert is_asap_file(path)
    with pytest.raises(InputError, match=expected):
        read_asap(path)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", " \t\r").encode("utf-8-sig") + b"\x1a",
        TEXT.replace("# m\n", "# mortalité\n\n").encode("cp1252"),
        edited("recruit_cv", 0, str.split).encode(),
        edited("m", 0, lambda line: [f"{line}# 2001"]).encode(),
        "\n".join(line for line in TEXT.split("\n") if not line.startswith("# ")).encode(),
    ],
    ids=["utf-16", "old line ends", "windows", "a column", "a remark", "no comments"],
)
def test_a_file_that_is_saved_in_another_way_gives_the_same_model(tmp_path, content):
    usual = read_asap(asap_files.write(tmp_path))
    path = tmp_path / "other.txt"
    path.write_bytes(content)
    assert is_asap_file(path)
    other = read_asap(path)
    assert {**other.settings, "name": ""} == {**usual.settings, "name": ""}
    assert all(other.tables[name].frame.equals(table.frame) for name, table in usual.tables.items())


def test_other_files_are_not_taken_for_asaps(tmp_path):
    (tmp_path / "cn.dat").write_text("Catch in numbers\n1 2\n2001 2002\n1 2\n1\n5 6\n7 8\n")
    assert not any(map(is_asap_file, [tmp_path, tmp_path / "cn.dat", tmp_path / "absent.dat"]))
