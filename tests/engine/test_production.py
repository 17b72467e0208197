"""Surplus production against ASPIC's published output, an ODE solver, and through the rest of scal."""

import json

import numpy as np
import pandas as pd
import pytest
import stocks
from conftest import reference_folder
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import scal
from scal import rules
from scal.engine.compiled import Compiled
from scal.engine.methods import sampling_space
from scal.population.surplus import Surplus


@pytest.fixture(scope="module")
def flounder():
    return scal.fit(scal.load("yellowtail-flounder"))


def estimates(fit, *names):
    return fit.quantities["estimate"][list(names)].to_numpy()


def test_the_base_run_is_the_published_one(flounder, papers):
    theirs = papers("cadrin", "published", index_col=0)["value"]
    assert flounder.converged
    assert flounder.objective == pytest.approx(theirs["objective"], abs=0.001)
    assert_allclose(estimates(flounder, "initial_biomass_over_msy"), theirs["b1r"], rtol=0.003)
    ours = estimates(flounder, "msy", "rate", "capacity", "next_biomass", "f_0.1", "yield_0.1")
    assert_allclose(ours, theirs[["msy_kt", "r", "k_kt", "b1998_kt", "f01", "y01_kt"]], rtol=0.001)
    for name, q in theirs.filter(regex="^q_").items():
        assert_allclose(estimates(flounder, f"index.{name[2:]}.catchability"), q, rtol=0.001)
    years = papers("cadrin", "published_trajectory")
    assert_allclose(stocks.series(flounder, "biomass"), years["biomass_start_kt"], rtol=0.003)
    assert_allclose(stocks.series(flounder, "f_over_msy"), years["f_over_fmsy"][:-1], rtol=0.003)
    rows = flounder.observations["indices"].set_index(["fleet", "year"])
    residuals = (
        papers("cadrin", "published_residuals").query("run == 6").set_index(["series", "year"]).iloc[:, -1]
    )
    assert len(residuals) == 77
    assert_allclose(np.log(rows["observed"] / rows["expected"])[residuals.index], residuals, atol=0.001)


@pytest.mark.parametrize(
    ("run", "changes", "rtol"),
    [
        pytest.param("5", {"fleets.spa_biomass.index.weight": 0}, 0.005, marks=pytest.mark.slow),
        pytest.param("7", {"fleets.canadian_cpue.index.weight": 1}, 0.01, marks=pytest.mark.slow),
        ("6p", {"production.initial_penalty": 0}, 0.01),
        ("6i", {}, 0.01),
    ],
)
def test_the_sensitivity_runs(flounder, papers, run, changes, rtol):
    fit = (
        scal.fit(flounder.model.with_settings(changes))
        if changes
        else scal.reweight(flounder, "indices", rounds=2)
    )
    theirs = papers("cadrin", "published_sensitivity", index_col=0).loc[
        run, ["b1r", "msy_kt", "r", "b1998_kt"]
    ]
    ours, first = estimates(fit, "initial_biomass_over_msy", "msy", "rate", "next_biomass"), int(run == "6p")
    print(run, ours)
    assert_allclose(ours[first:], theirs.astype(float)[first:], rtol=rtol)


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "slack"), [(200, 1.5), (2000, 1)])
def test_the_bias_corrected_limits(flounder, trials, slack):
    draws = scal.bootstrap(flounder, trials, progress=False)
    limits = draws.limits(0.8)[["lower", "upper"]]
    published = {
        "f_msy": (0.1343, 0.2273, 0.1),
        "msy": (13.63, 17.62, 0.1),
        "capacity": (151.5, 221.9, 0.1),
        "biomass[1994]": (15.74, 34.59, 0.12),
        "next_biomass": (52.24, 82.10, 0.1),
    }
    print(draws.verdict, limits.loc[list(published)])
    for name, (*ends, rtol) in published.items():
        assert_allclose(limits.loc[name], ends, rtol=slack * rtol)
    f = scal.project(draws, [rules.Buffer()], years=12).draws["reference_f"].max()
    assert f == pytest.approx(draws.draws["f_msy"].quantile(0.1).item(), rel=1e-6)


def test_the_published_projection(flounder, papers):
    multiples = papers("cadrin", "projection_inputs")["value"][1:]
    f = rules.F(list(multiples * stocks.series(flounder, "fishing_mortality")[1997]))
    draws = scal.project(
        flounder, [f], years=13, settings={"projection.interim_catch": [4]}, deterministic=True
    ).draws
    assert draws["spawning_biomass"].sel(year=2012).item() == pytest.approx(111.2, rel=0.003)
    assert draws["landings"].sel(year=2011).item() == pytest.approx(14.96, rel=0.003)
    settled = scal.project(flounder, [rules.F(0.1343)], years=13 * 10, deterministic=True).draws.isel(year=-2)
    assert_allclose([settled["spawning_biomass"].item(), settled["landings"].item()], [114, 15], atol=0.5)


@pytest.mark.parametrize("power", [1.0, 1e-7, -0.4, 2.5])
def test_a_year_is_the_differential_equations(power):
    surplus = Surplus(0.4, 100.0, power, 5.0, False)
    year = surplus.step_at_catch(60.0, 25.0)

    def change(_, state):
        return [state[0] * (0.4 * (1 - (state[0] / 100) ** power) / power - year.f), year.f * state[0]]

    assert_allclose(solve_ivp(change, (0, 1), [60, 0], rtol=1e-10).y[:, -1], [year.end, 25], rtol=1e-7)
    grid = np.linspace(0.01, 1, 9901)
    assert grid[np.argmax(surplus.at(grid)["yield"])] == pytest.approx(surplus.f_msy, abs=2e-4)
    assert (
        0
        < surplus.step_at_catch(60.0, 600.0).end
        < 60
        < np.exp(surplus.step_at_catch(60.0, 600.0).shortfall) * 20
    )


@pytest.fixture(scope="module")
def swordfish():
    return reference_folder("reference/aspic_iccat") / "swon.inp"


@pytest.mark.slow
def test_an_aspic_file_gives_aspics_fit(swordfish, tmp_path):
    assert stocks.command("fit", swordfish, "--out", tmp_path).status == 0
    fit, biomass = scal.open_run(tmp_path), pd.read_csv(swordfish.with_name("swon_biomass.csv"))["biomass"]
    print(fit, fit.objective)
    assert_allclose(estimates(fit, "msy", "capacity"), [13.6635, 130.129], rtol=0.01)
    assert_allclose(stocks.series(fit, "biomass"), biomass, rtol=0.01)
    assert json.loads((tmp_path / "summary.json").read_text())["objective"] == pytest.approx(
        6.72113, rel=1e-3
    )
    # The corners of absolute values must not pass for precision.
    squares = scal.fit(fit.model.with_settings({"production.loss": "least_squares"}))
    assert 0.4 < fit.quantities["sd"]["final_biomass"] / squares.quantities["sd"]["final_biomass"] < 2


def aspic_text(model):
    """The flounder's base run as ASPIC would take it, with one index as catch and effort."""
    catch = model.data["catch"].set_index("year")["catch"]
    wide = model.data["indices"].pivot(index="year", columns="fleet", values="value").reindex(catch.index)
    kinds = {"campelen_spring": "CE", "yankee_spring": "I1", "canadian_autumn": "I2", "russian": "I1"}
    kinds |= {"spanish_lagged": "I2", "spa_biomass": "I1"}
    lines = [
        "'FIT'",
        '"Flounder"',
        "LOGISTIC YLD SSE",
        "2",
        "500",
        "0 0",
        "1d-8",
        "3d-8 6",
        "1d-4",
        "5",
        "1 ## penalty",
    ]
    lines += ["6", "1 1 1 1 1 1", "1", "20", "200", "1 1 1 1 1 1", "1 " * 9, "1 50", "20 2000", "7", "33"]
    for name, kind in kinds.items():
        values = (catch / wide[name] if kind == "CE" else wide[name]).fillna(-1)
        lines += [f'"{name}"', f'"{kind}"']
        lines += [f"{year} {value!r}" + f" {catch[year]}" * (kind == "CE") for year, value in values.items()]
    return "\n".join(lines)


def test_an_aspic_file_of_many_series(flounder, tmp_path):
    (tmp_path / "a.inp").write_text(aspic_text(flounder.model))
    assert stocks.command("import", tmp_path / "a.inp", "--out", tmp_path).status == 0
    assert_allclose(estimates(scal.fit(scal.load(tmp_path)), "msy", "rate"), [16.38, 0.3611], rtol=0.001)


@given(
    line=st.integers(0, 231), fault=st.sampled_from(["", "x", "-1", "1e999", "0", "3 3 3 3", "cut", "twice"])
)
def test_a_damaged_aspic_file_is_refused_or_keeps_its_shape(tmp_path_factory, line, fault):
    lines = aspic_text(scal.load("yellowtail-flounder")).split("\n")
    lines[line:] = {"cut": [], "twice": lines[line : line + 1] + lines[line:]}.get(
        fault, [fault, *lines[line + 1 :]]
    )
    (path := tmp_path_factory.mktemp("aspic") / "a.inp").write_text("\n".join(lines))
    try:
        model = scal.load(path)
    except scal.InputError as error:
        assert "a.inp" in str(error)
    else:
        assert (len(model.data["catch"]), len(model.data["indices"])) == (33, 77)


def schaefer(name, **production):
    rows = pd.read_csv(reference_folder("reference/polacheck_1993") / f"{name}.csv").assign(fleet="all")
    settings = {"units": {"biomass": "t"}, "production": {"time": "discrete", **production}}
    settings["fleets"] = {"all": {"kind": "fishery", "index": {"timing": 0}}}
    tables = {
        "catch": rows.drop(columns="cpue"),
        "indices": rows.drop(columns="catch").rename(columns={"cpue": "value"}),
    }
    return scal.load(settings, data=tables)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hake", [0.3701, 2822.9, 0.1245]),
        pytest.param("albacore", [0.3197, 243.4, 0.1104], marks=pytest.mark.slow),
        pytest.param("lobster", [0.0494, 142356, 0.2070], marks=pytest.mark.slow),
    ],
)
def test_polachecks_stocks(name, expected):
    fit = scal.fit(schaefer(name))
    rows = fit.observations["indices"]
    assert fit.converged
    assert_allclose(
        [*estimates(fit, "rate", "capacity"), np.log(rows["observed"] / rows["expected"]).std(ddof=0)],
        expected,
        rtol=0.002,
    )


def test_the_replacement_yield_model_is_its_recursion():
    prior = {"distribution": "normal", "mean": np.log(5e-4), "sd": 0.01}
    fit = scal.fit(
        schaefer("hake", rate=0.4).with_settings({"fleets.all.index.log_catchability_prior": prior})
    )
    (capacity, q), biomass = (
        estimates(fit, "capacity", "index.all.catchability"),
        stocks.series(fit, "biomass").to_numpy(),
    )
    now, catch = biomass[:-1], fit.model.data["catch"]["catch"]
    assert_allclose(biomass, [capacity, *(now + 0.4 * now * (1 - now / capacity) - catch)])
    assert q == pytest.approx(5e-4, rel=0.03)


@pytest.mark.slow
def test_process_error_is_estimated_and_projected():
    walk = {"sd": {"value": 0.1}, "value": list(np.random.default_rng(0).standard_normal(24))}
    true = {"rate": {"value": 0.4}, "capacity": {"value": 4000}, "deviations": walk, "time": "continuous"}
    model = schaefer("hake", **true).with_settings({"fleets.all.index.sd": 0.03})
    fit = scal.fit(scal.simulate(model, seed=1).with_values({"production.deviations.sd": 0.3}))
    found = fit.parameters.loc["production.deviations.sd"]
    assert fit.converged
    assert found["lower"] < 0.1 < found["upper"] < 0.2
    paths = scal.mse(scal.OperatingModel(fit, parameters="optimum"), [100], years=2, progress=False).paths[0]
    assert np.log(paths["spawning_biomass"][:, 1]).std() == pytest.approx(found["estimate"], rel=0.1)


@pytest.mark.slow
def test_it_is_sampled_diagnosed_and_reported(flounder, tmp_path):
    posterior = scal.sample(flounder, **stocks.QUICK_SAMPLE)
    found = scal.diagnose(posterior, peels=2, jitters=3, replicates=6, progress=False)
    print(posterior, found)
    ours, normal = (own.quantities.loc["next_biomass"] for own in (posterior, flounder))
    assert posterior.sampler["divergences"] < 0.01 * posterior.sampler["draws"]
    assert ours["sd"] == pytest.approx(normal["sd"], rel=0.5)
    assert found.summary["jitter"]["at_optimum"] == 3
    assert set(found.summary["mohns_rho"]) == {"biomass", "fishing_mortality"}
    scal.save(found, tmp_path)
    assert "pawning" not in (tmp_path / "report.html").read_text()


def test_the_samplers_space_has_the_right_jacobian(flounder):
    compiled = Compiled(flounder.model)
    density, start, back = sampling_space(compiled, compiled.point_of(flounder))
    assert_allclose(back(start), compiled.point_of(flounder), atol=1e-9)
    y, steps = start + np.array([0.2, -0.3, -0.5]), 1e-5 * np.eye(3)
    volume = np.linalg.det((back(y + steps) - back(y - steps)) / 2e-5)
    assert density(y)[0] == pytest.approx(compiled.objective(back(y))[0] - np.log(volume), abs=1e-6)
    assert_allclose(
        density(y)[1], [(density(y + own)[0] - density(y - own)[0]) / 2e-5 for own in steps], rtol=1e-5
    )


def test_it_gives_advice_alone_and_beside_an_age_structured_model(flounder, fit, tmp_path):
    scal.save(flounder, tmp_path / "run", report=False)
    done = stocks.command("decide", tmp_path / "run", "--catch", "0,10,20,200", "--out", tmp_path / "out")
    assert done.status == 0, done.err
    table = pd.read_csv(tmp_path / "out" / "decision.csv")
    assert table["p_decline_1999"].is_monotonic_increasing
    assert table["p_decline_1999"].iloc[[0, -1]].tolist() == [0, 1]
    assert table["p_shortfall"].iloc[-1] == 1
    assert table["biomass_2001"].notna().all()

    data = {name: fit.model.data[name] for name in ("catch", "indices")}
    fleets = {
        "line": {"kind": "fishery"},
        "net": {"kind": "fishery"},
        "survey": {"kind": "survey", "index": {}},
    }
    production = {"rate": 0.5, "initial_depletion": 0.6}
    simple = scal.fit(
        scal.load({"units": {"biomass": "t"}, "production": production, "fleets": fleets}, data=data)
    )
    mixed = scal.decision_table(scal.Ensemble([fit, simple]), catch=[0, 900], draws=200)
    assert mixed["p_decline_2024"].iloc[0] < mixed["p_decline_2024"].iloc[1]


def test_it_is_an_operating_model(flounder):
    surveys = ["campelen_spring", "canadian_autumn"]
    own = {
        "fsd": rules.FSD(surveys),
        "plain": lambda status: rules.FSD(surveys)(status),
        "msy": rules.F("f_msy"),
    }
    loop = scal.mse(
        scal.OperatingModel(flounder, parameters="optimum"), own, years=60, replicates=20, progress=False
    )
    assert_allclose(loop.paths[0]["catch"][:, :10], loop.paths[1]["catch"][:, :10], rtol=1e-7)
    assert_allclose(loop.paths[2]["landings"][:, -1], 16.38, rtol=0.002)
    logs = [
        np.log(flounder.model.data["indices"].query("fleet == @name")["value"].to_numpy()) for name in surveys
    ]
    now, before = (
        np.mean([np.polyfit(range(5), own[part], 1)[0] for own in logs])
        for part in (slice(-5, None), slice(-6, -1))
    )
    last = flounder.model.data["catch"]["catch"].iloc[-1]
    assert_allclose(loop.paths[0]["catch"][:, 0], last * np.exp(0.75 * now + 0.5 * (now - before)))


@pytest.mark.slow
def test_it_is_refitted_in_a_closed_loop(flounder):
    loop = scal.mse(flounder, [rules.Refit(rules.F("f_msy", 0.5), 4)], years=8, replicates=4, progress=False)
    assert loop.refits["converged"].all()
    assert loop.paths[0]["reference_f"].median() == pytest.approx(0.09, rel=0.4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"production.capacity": 100}, "Give two of them"),
        ({"production.shape": 3}, "pella_tomlinson"),
        ({"fleets.russian.index.sd": 0.2}, "use weights"),
        ({"projection.steepness": 0.7}, "no meaning in a production model"),
        ({"stock.plus_age": 10}, "unknown key 'plus_age'"),
        ({"method": "prodution"}, "Did you mean 'production'"),
    ],
)
def test_faulty_settings_are_refused(changes, words):
    with pytest.raises(scal.InputError, match=words):
        scal.load("yellowtail-flounder", settings=changes)
