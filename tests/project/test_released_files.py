"""What a release must keep of its input: the keys of model, study and plan files, and the tables' columns."""

from pathlib import Path

import pytest
import released_keys

from scal import Risk, Statistic, rules
from scal.advice.plan import read_plan
from scal.loop.study import read_study
from scal.spec.companions import COMPANIONS
from scal.spec.layouts import LAYOUTS

RELEASED = Path(__file__).parents[1] / "released"
KEYS = (RELEASED / "keys.txt").read_text(encoding="utf-8")


def test_released_keys_keep_their_defaults_and_forms():
    assert released_keys.broken(KEYS) == []


def test_every_key_is_listed():
    """A new key needs lines in released/keys.txt, so that later releases keep it."""
    listed = {statement["key"] for _, _, statement in released_keys.statements(KEYS)}
    for kind in released_keys.FILES.values():
        schema = kind.model_json_schema()
        for section in (schema, *schema.get("$defs", {}).values()):
            assert set(section.get("properties", ())) - listed == set()


@pytest.mark.parametrize(
    ("true", "false"),
    [
        ("forecast_years defaults to 0", "forecast_years defaults to 1"),
        ("forecast_years defaults to 0", "forecast_years has no default"),
        ("plus_age accepts 2, 300", "plus_age accepts 2, 301"),
        ("plus_age accepts 2, 300", "oldest_age accepts 2, 300"),
        ("means [1.0, 2.0, 3.0]", "means [1.0, 2.0]"),
        ("on the log scale from 0", "on the linear scale from 0"),
        ("on the log scale from 0", "on the log scale from 0.1"),
    ],
)
def test_a_false_statement_about_a_key_is_noticed(true, false):
    opening = KEYS[: KEYS.index("\n", KEYS.index(true))]
    assert len(released_keys.broken(opening.replace(true, false))) == 1


def test_a_released_study_file_keeps_its_meaning():
    study = read_study(RELEASED / "study.toml")
    assert (study.name, study.years, study.replicates, study.seed) == ("Every key", 4, 5, 6)
    assert {case.name: case.procedure for case in study.cases} == {
        "catch": rules.Catch(10),
        "f": rules.F(0.1, multiplier=0.5),
        "spr": rules.SPR(0.4),
        "thirty_twenty": rules.ThirtyTwenty(rates=0.2),
        "precautionary": rules.Refit(rules.Precautionary(), every=3),
        "survey": rules.SurveyRule("a", f=0.1),
        "fsd": rules.FSD(["a"]),
        "buffer": rules.Refit(rules.Buffer(), every=2, settings={"recruitment.sd": 0.5}),
    }
    assert study.statistics == {"mean_catch": Statistic(quantity="catch")}
    assert len(study.cases) == 2 * 8 - 1
    assert [case.labels for case in study.cases if case.name == "spr"] == [
        {"error": "low", "strategy": "spr", "rho": 0.5}
    ]


def test_a_released_plan_file_keeps_its_meaning():
    assert read_plan(RELEASED / "plan.toml") == {
        "catch": [10, 20],
        "weights": [1, 2],
        "years": 4,
        "layout": "iphc",
        "draws": 50,
        "seed": 6,
        "deterministic": False,
        "settings": {"projection.autocorrelation": 0.2, "reference_points.spr_target": 0.4},
        "policy": rules.ThirtyTwenty(rates=0.2),
        "alternatives": {"ramp": rules.Precautionary(limit=0.3)},
        "risks": {"low": Risk(below=150, year=2018)},
    }


def layouts():
    yield from LAYOUTS.items()
    columns = {"month": "month", "year": "year", "station": "station", "smooths": ["depth"]}
    for method, keys in (
        ("index_advice", {"discard_mortality": {"trawl": 0.5}}),
        ("gear_selection", {"design": "covered_codend"}),
        ("gear_selection", {"design": "paired_gear"}),
        ("gear_selection", {"design": "double_grid"}),
        ("catch_rates", columns),
    ):
        settings = COMPANIONS[method].model_validate({"method": method, **keys})
        for table, layout in settings.layouts.items():
            yield f"{keys.get('design', method)}.{table}", layout


def column_statements():
    """Lines on which columns each table needs and may have, and on what a cell's text is read as."""
    numbers = ["-1", "0", "0.5", "1", "2"]
    words = (
        "true yes false no length weight whole retained discarded legal female females f femelle femelles "
        "male males m mâle mâles combined c both u unsexed unknown combiné combinés indéterminé"
    )
    for table, layout in layouts():
        required = [name for name, column in layout.columns.items() if column.required]
        yield f"{table} needs only {', '.join(sorted(required))}"
        for name, column in layout.columns.items():
            if not column.required or column.may_be_blank:
                yield f"{table}.{name} reads a blank as {column.blank!r}"
            if column.parse is str:
                yield f"{table}.{name} reads any text"
                continue
            for text in [*numbers, *words.split()]:
                try:
                    yield f"{table}.{name} reads {text} as {column.parse(text)!r}"
                except (KeyError, ValueError):
                    continue


def test_columns_are_the_listed_ones():
    """A line may be added to the list. None may be changed or removed."""
    released = (RELEASED / "columns.txt").read_text(encoding="utf-8").splitlines()
    assert set(column_statements()) == set(released)
