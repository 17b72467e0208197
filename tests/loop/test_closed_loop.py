"""Closed loops against the projection, the equilibrium, and the published studies."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import scal
from scal import rules
from scal.files.bundled import bundled_studies
from scal.tasks import fitting

CALM = {"projection.recruitment_sd": 0}


def looped(operating_models, procedures, **options):
    return scal.mse(
        operating_models, procedures, **{"years": 12, "replicates": 40, "progress": False} | options
    )


def life_history(row, **more):
    return scal.LifeHistory(
        max_age=int(row["max_age"]),
        natural_mortality=row["m"],
        steepness=row["steepness"],
        asymptotic_length=row["linf_cm"],
        growth_rate=row["k"],
        maturity_midpoint=row["maturity_age_50"],
        maturity_width=math.log(19) / (row["maturity_nu"] * row["maturity_age_50"]),
        **more,
    )


@pytest.mark.parametrize(
    "stock", [pytest.param(name, marks=[pytest.mark.slow] * (name != "B")) for name in "ABC"]
)
def test_sheltons_table_1(papers, stock):
    ours = life_history(papers("shelton", "life_histories", index_col=0).loc[stock], start=0.2).properties
    theirs = papers("shelton", "published", index_col=0)["value"].filter(regex=f"_{stock.lower()}$")
    spr0, at_msy, _, slope, rate, f_msy, start, generation = theirs
    assert ours["spawners_per_recruit"] == pytest.approx(spr0, abs=0.001)
    assert ours["spr_msy"] * ours["spawners_per_recruit"] == pytest.approx(at_msy, rel=0.005, abs=0.0005)
    assert ours["most_recruits_per_spawner"] == pytest.approx(slope, rel=0.003)
    assert ours["most_rate_of_increase"] == pytest.approx(rate, abs=0.001)
    assert ours["generation_time"] == pytest.approx(generation, abs=0.002)
    assert ours["f_msy"] == pytest.approx(f_msy, abs=0.002)
    assert ours["initial_f"] == pytest.approx(start, rel=0.003)


@pytest.mark.parametrize("populations", ["B", pytest.param("ABC", marks=pytest.mark.slow)])
def test_sheltons_tables_2_to_4(papers, tmp_path, populations):
    blocks = bundled_studies()["precautionary-rule"].read_text().split("\n\n")
    left_out = [f"population.{name}." for name in "ABC" if name not in populations]
    (tmp_path / "study.toml").write_text("\n\n".join(b for b in blocks if not any(n in b for n in left_out)))
    done = stocks.command("mse", tmp_path, "--out", tmp_path / "out", "--no-report")
    assert done.status == 0, done.err
    ours = pd.read_csv(tmp_path / "out" / "performance.csv")
    theirs = papers("shelton", "published_performance", dtype={"population": str}).replace("<0.001", "0")
    assert list(ours) == list(theirs)[1:]
    assert len(ours) == 24 * len(populations)

    keys = list(ours)[:6]
    theirs = theirs[theirs["population"].isin(list(populations))].set_index(keys).astype(float)
    gaps = (ours.set_index(keys).loc[theirs.index] - theirs.drop(columns="table")).abs()
    limits = pd.DataFrame(0.04, gaps.index, gaps.columns).assign(
        trcz=0.3, trhz=1.0, cv10=0.025, ac50=0.025, ac10=0.045
    )
    limits.loc[(theirs["table"] == 4) & (theirs.index.get_level_values(0) == "C"), "cv10"] = 0.06
    is_exact = (theirs.reset_index().filter(like="sigma").sum(axis=1) == 0).to_numpy()
    limits.loc[is_exact, ["trcz", "trhz", "ac50", "ac10"]] = [0, 0, 0.002, 0.002]
    print(gaps.max().round(3).to_dict())
    assert gaps.notna().sum().sum() == theirs.drop(columns="table").notna().sum().sum()
    assert not (gaps > limits).any().any(), gaps[(gaps > limits).any(axis=1)].to_string()


@pytest.mark.slow
@pytest.mark.parametrize("is_whole", [False, True])
def test_hal_gives_the_published_short_term_catches(papers, tmp_path, is_whole):
    lines = bundled_studies()["atlantic-halibut-hal"].read_text().splitlines()
    kept = [line for line in lines if is_whole or not line.startswith(("beverton_holt", '"TAC', "released"))]
    (tmp_path / "study.toml").write_text("\n".join(kept))
    table = scal.run_study(tmp_path, progress=False).performance
    assert len(table) == (64 if is_whole else 10)
    chosen = table.query(
        "recruitment == 'average' and large_fish == 'kept' and procedure.str.startswith('F')"
    )
    ours, larger = (
        chosen.query("size_limit == @own")["catch_2014_2024"].to_numpy() for own in ("81 cm", "85 cm")
    )
    theirs = papers("cox", "published_harvest_strategies").query(
        "recruitment == 'average' and rule == 'constant_f'"
    )
    assert_allclose(ours / 1000, theirs["catch_2014_2024_kt"], rtol=0.12)
    assert np.all(np.diff(ours) > 0)
    assert np.all(ours != larger)


def test_without_error_a_constant_f_is_the_projection_and_settles_at_the_equilibrium(truth):
    model = scal.OperatingModel(truth, settings=CALM)
    paths = looped(model, [rules.F("f_spr_40")], years=150).paths[0]
    projection = scal.project(truth, [rules.F("f_spr_40")], years=150, deterministic=True).draws
    points = scal.reference_points(truth, deterministic=True).quantities["estimate"]
    for quantity, point in (("spawning_biomass", "spawning_biomass_spr_40"), ("landings", "yield_spr_40")):
        assert_allclose(paths[quantity][7], projection[quantity][0, 0, :-1], rtol=1e-8)
        assert paths[quantity][7, -1] == pytest.approx(points[point], rel=1e-5)


def noisy(truth):
    errors = {"assessment_sd": 0.3, "assessment_autocorrelation": 0.6, "implementation_sd": 0.1}
    return scal.OperatingModel(truth, settings={"projection.autocorrelation": 0.5}, **errors)


def test_the_compiled_loop_and_a_plain_function_agree_and_share_their_random_numbers(truth):
    own = [rules.SurveyRule("survey", 0.15), rules.Precautionary(0.3, 3000.0)]
    loop = looped(noisy(truth), [*own, *(lambda status, rule=rule: rule(status) for rule in own)])
    for compiled, plain in zip(loop.paths[:2], loop.paths[2:], strict=True):
        assert_allclose(compiled.to_dataarray(), plain.to_dataarray(), rtol=1e-7)
        assert_array_equal(compiled["recruits"], loop.paths[0]["recruits"])
    changes = loop.paths[0]["catch"][:, 1:].to_numpy() / loop.paths[0]["catch"][:, :-1].to_numpy()
    assert_allclose([changes.min(), changes.max()], [0.85, 1.15], rtol=1e-6)


def test_a_procedure_sees_neither_the_true_stock_nor_the_future(truth):
    seen = []

    def watcher(status):
        seen.append(status)
        return rules.Catch(200.0)

    paths = looped(noisy(truth), [watcher], replicates=2000).paths[0]
    assert [status.index("survey").shape[1] for status in seen] == list(range(20, 32))
    errors = np.log(
        np.column_stack([own.spawning_biomass for own in seen]) / paths["spawning_biomass"].to_numpy()
    )
    assert_allclose(errors.std(axis=0), 0.3, rtol=0.06)
    assert np.exp(errors).mean() == pytest.approx(1, abs=0.015)
    assert np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.03)
    assert np.log(paths["landings"] / 200).std() == pytest.approx(0.1, rel=0.03)
    assert_allclose(seen[-1].last_catch, 200, rtol=1e-6)  # the quota, and not what was landed

    early = [status.spawning_biomass for status in seen[:4]]
    seen.clear()
    looped(noisy(truth), [watcher], replicates=2000, years=4)
    assert_array_equal([status.spawning_biomass for status in seen], early)


def test_replicates_of_a_fit_do_not_know_their_own_reference_points(fit):
    loop = looped(fit, [rules.F("f_spr_40")], years=2)
    assert np.ptp(loop.paths[0]["reference_f"].to_numpy()) < 1e-7
    assert loop.paths[0]["spawning_biomass"][:, 0].std() > 0


def test_statistics_and_their_errors(truth):
    own = {
        "mean": scal.Statistic("mean", "recruits", last_years=1),
        "median": scal.Statistic("mean", "recruits", last_years=1, across="median"),
        "above": scal.Statistic("share", "recruits", above=1, of=1e6),
        "mine": lambda paths, point: paths["recruits"][:, -1],
    }
    loop = looped(noisy(truth), [rules.Precautionary(0.3, 3000.0)], statistics=own, replicates=4000)
    found, errors = loop.performance.iloc[0], loop.errors.iloc[0]
    mean, root = 1e6 * np.exp(0.4**2 / 2), np.sqrt(4000)
    assert found["mean"] == found["mine"] == pytest.approx(mean, abs=3 * errors["mean"])
    assert found["median"] == pytest.approx(1e6, abs=3 * errors["median"])
    assert found["above"] == pytest.approx(0.5, abs=0.1)
    assert errors["mean"] == pytest.approx(mean * np.sqrt(np.expm1(0.4**2)) / root, rel=0.1)
    assert errors["median"] == pytest.approx(1e6 * 0.4 * np.sqrt(np.pi / 2) / root, rel=0.3)


def test_new_size_limits_change_what_is_landed_and_killed(truth):
    def biomass(**limits):
        settings = {"projection.size_limits": limits} if limits else {}
        draws = scal.project(truth, [rules.F(0.3)], years=8, settings=settings, deterministic=True).draws
        return draws["spawning_biomass"][0, 0, -1].item()

    assert biomass(minimum=50) == pytest.approx(biomass(), rel=1e-10)
    assert (
        biomass(minimum=50, maximum=70, large_fish_survive=True) > biomass(minimum=50, maximum=70) > biomass()
    )


@pytest.mark.parametrize(
    ("replicates", "years", "every"), [(3, 4, 3), pytest.param(20, 20, 5, marks=pytest.mark.slow)]
)
def test_refits_follow_the_stock_resume_and_report_failures(
    fit, tmp_path, monkeypatch, replicates, years, every
):
    calls, real = [], fitting.fit

    def unreliable(model):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        if model._spec.years[-1] == 2020 + every and failing.setdefault(
            "data", own := model.data["indices"]
        ).equals(own):
            raise RuntimeError("out of memory")
        return real(model)

    def run(**options):
        model, procedure = scal.OperatingModel(fit, parameters="optimum"), rules.Refit(rules.F(0.2), every)
        return looped(model, [procedure], replicates=replicates, years=years, checkpoint=tmp_path, **options)

    failing = {}
    monkeypatch.setattr(fitting, "fit", unreliable)
    with pytest.raises(KeyboardInterrupt):
        run(scheduler="serial")
    loop = run()
    refits, rounds, paths = loop.refits, -(-years // every), loop.paths[0]
    assert len(refits) == replicates * rounds
    assert len(calls) == 1 + replicates * (rounds - 1) + 2  # the failed and the interrupted are tried again
    failed = refits[~refits["converged"]]
    assert failed[["replicate", "year"]].to_numpy().tolist()[0] == [1, 2021 + every]
    assert "out of memory" in failed["reason"].iloc[0]
    assert any(note.startswith(f"FAILED REFITS: {len(failed)} of") for note in loop.notes)
    assert paths["catch"][0, every] == pytest.approx(paths["catch"][0, every - 1].item())
    errors = np.log(refits["estimated_biomass"] / refits["true_biomass"])[refits["year"] > 2021].dropna()
    print(len(failed), "failed of", len(refits), errors.describe())
    assert 0 < errors.abs().median() < 0.2
    assert paths["reference_f"].median() == pytest.approx(0.2, rel=0.2)
    assert_frame_equal(run().performance, loop.performance)


def test_the_folder_and_its_report(truth, tmp_path):
    scal.save(looped({"<b>": noisy(truth)}, {"Survey": rules.SurveyRule("survey", 0.15)}), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == 3
    assert "<b>" not in page
    assert json.loads((tmp_path / "mse.json").read_text())["simulated_data"] == ["catch", "indices"]
    assert len(pd.read_csv(tmp_path / "series.csv")) == 5 * 12


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("years = 50", "yeers = 50", "Did you mean 'years'"),
        ("max_age = 15", "max_age = 1.5", "max_age"),
        ('"assessment_sd"', '"assesment_sd"', "Did you mean 'assessment_sd'"),
        ("[0.2, 0.3, 0, 0]", "[0.2, 0.3, 0]", "one value for each column"),
        ("only = { sigma_process", "only = { sigma", "matches no case"),
        ('"trcz"', '"trzc"', "is not a named statistic"),
        ("replicates = 2000", "replicates = 90000", "would not fit in memory"),
        ("life_history.start = 0.2", 'source = "atlantic-halibut"', "what the stock is"),
    ],
)
def test_a_faulty_study_is_refused(tmp_path, old, new, words):
    (tmp_path / "s.toml").write_text(bundled_studies()["precautionary-rule"].read_text().replace(old, new))
    done = stocks.command("mse", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert (done.status, words in done.err) == (2, True), done.err
