"""A user's own terms and derived quantities, on SIMULATED stocks."""

import distributed
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import schaefer_stock
import stocks
from gradients import assert_gradient_matches_differences
from numpy.testing import assert_allclose

import scal
from scal.engine.compiled import Compiled
from scal.engine.methods import sampling_space
from scal.engine.user_parts import all_outputs
from scal.inference.laplace import Marginal

RATE_PRIOR = {"distribution": "lognormal", "median": 0.3, "sd": 0.2}


def schaefer(**rate):
    production = {"time": "discrete", "rate": {"value": 0.4, **rate}, "capacity": {"value": 1200}}
    index = {"timing": 0.0, "catchability": 0.8}
    return schaefer_stock.model({"survey": index}, schaefer_stock.survey(years=25), production=production)


def f_msy_prior(stock):
    """Fmsy is half the rate, so this is RATE_PRIOR."""
    return 0.5 * (jnp.log(stock.quantity("f_msy") / 0.15) / 0.2) ** 2


def log_depletion(stock):
    return jnp.log(stock.series("biomass", stock.years) / stock.parameter("production.capacity"))


def log_rate(stock):
    return jnp.log(stock.parameter("production.rate"))


def late_penalty(stock):
    return 0.5 * ((stock.series("log_depletion", 2019) + 0.3) / 0.05) ** 2


QUANTITIES = {"log_depletion": log_depletion, "log_rate": log_rate}


@pytest.fixture(scope="module")
def with_prior():
    return scal.fit(schaefer().with_terms({"f_msy_prior": f_msy_prior}).with_quantities(QUANTITIES))


def test_a_term_gives_the_fit_of_the_same_built_in_prior(with_prior):
    built_in = scal.fit(schaefer(prior=RATE_PRIOR))
    assert with_prior.converged
    columns = ["estimate", "sd"]
    assert_allclose(with_prior.parameters[columns], built_in.parameters[columns], rtol=1e-5)
    rate = built_in.parameters.loc["production.rate", "estimate"]
    assert with_prior.components["f_msy_prior"] == pytest.approx(
        0.5 * (np.log(rate / 0.3) / 0.2) ** 2, rel=1e-5
    )
    assert with_prior.objective == pytest.approx(sum(with_prior.components.values()))

    ours, theirs = (
        pd.DataFrame(scal.decision_table(fit, catch=[100], draws=250)) for fit in (with_prior, built_in)
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3)


def test_quantities_have_delta_method_sds_and_normal_intervals(with_prior):
    rate = with_prior.parameters.loc["production.rate"]
    expected = np.log([rate["estimate"], rate["lower"], rate["upper"]])
    assert_allclose(
        with_prior.quantities.loc["log_rate", ["estimate", "lower", "upper"]], expected, rtol=1e-4
    )
    for column in ("estimate", "lower", "upper"):
        expected = np.log(stocks.series(with_prior, "depletion", column))
        assert_allclose(stocks.series(with_prior, "log_depletion", column), expected, rtol=1e-6, atol=1e-8)
    assert "log_rate" in repr(with_prior)


@pytest.mark.slow
def test_they_are_sampled_saved_and_reported(with_prior, tmp_path):
    posterior = scal.sample(with_prior, chains=2, draws=300, warmup=100, progress=False)
    assert_allclose(posterior.draws["log_rate"], np.log(posterior.draws["production.rate"]))
    assert_allclose(posterior.draws["log_depletion"], np.log(posterior.draws["depletion"]), atol=1e-12)
    assert posterior.quantities.loc["log_rate", "sd"] < 0.2

    scal.save(posterior, tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert all(words in report for words in ("f_msy_prior", "log_rate", "Your own series"))
    opened = scal.open_run(tmp_path)
    assert opened.draws.equals(posterior.draws)
    assert scal.plots.series(opened, "log_depletion").axes[0].get_ylim()[0] < -0.3
    with pytest.raises(scal.InputError, match="f_msy_prior"):
        scal.log_density(opened)
    model = scal.open_run(tmp_path, parts=[f_msy_prior, log_depletion, log_rate]).model
    assert scal.fit(model).objective == pytest.approx(with_prior.objective)


def test_the_samplers_space_for_an_estimated_initial_depletion_keeps_the_terms():
    changes = {"production.time": "continuous", "production.initial_depletion": {"value": 0.9}}
    compiled = Compiled(schaefer().with_settings(changes).with_terms({"f_msy_prior": f_msy_prior}))
    objective, start, _ = sampling_space(compiled, compiled.start())
    assert type(objective.program) is not type(compiled.objective.program)
    assert "f_msy_prior" in jax.eval_shape(objective.program.terms, start)


def test_peels_leave_out_a_term_that_reads_a_later_year_and_say_so(with_prior):
    fit = scal.fit(with_prior.model.with_terms({"late": late_penalty}))
    diagnostics = scal.diagnose(fit, ["retrospective", "profile"], peels=2, progress=False)
    assert "late (reads 2019)" in diagnostics.verdict["peeled terms"].message
    assert {"late", "f_msy_prior"} <= set(diagnostics.tables["profile"]["component"])

    def biomass(checks, peel):
        rows = checks.tables["retrospective"].query("quantity == 'biomass'")
        return rows.loc[rows["peel"] == peel, "estimate"].to_numpy()

    without = scal.diagnose(with_prior, "retrospective", peels=2, progress=False)
    assert "peeled terms" not in [finding.check for finding in without.verdict.findings]
    assert_allclose(biomass(diagnostics, 2), biomass(without, 2), rtol=1e-5)
    assert np.abs(biomass(diagnostics, 1) / biomass(without, 1) - 1).max() > 0.01


@pytest.mark.slow
def test_they_run_on_a_cluster(with_prior):
    target = 0.15
    model = with_prior.model.with_terms(
        {"f_msy_prior": lambda stock: 0.5 * (jnp.log(stock.quantity("f_msy") / target) / 0.2) ** 2}
    ).with_quantities({"log_depletion": None, "log_rate": lambda stock: jnp.log(stock.quantity("rate"))})
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        fit = scal.fit_all({"remote": model}, scheduler=client, progress=False)["remote"]
        remote = scal.diagnose(fit, "retrospective", peels=2, scheduler=client, progress=False)
        draws = scal.sample(fit, chains=1, draws=20, warmup=20, scheduler=client, progress=False).draws
    pd.testing.assert_frame_equal(fit.quantities, with_prior.quantities, rtol=1e-5)
    local = scal.diagnose(with_prior, "retrospective", peels=2, progress=False)
    pd.testing.assert_frame_equal(remote.tables["retrospective"], local.tables["retrospective"], rtol=1e-5)
    assert draws.equals(scal.sample(fit, chains=1, draws=20, warmup=20, progress=False).draws)


def gradient_program(model):
    compiled = Compiled(model)
    gradient = jax.jit(lambda program, x: jax.grad(program.total)(x))
    return gradient.lower(compiled.objective.program, compiled.free.start).as_text()


def test_quantities_cost_the_gradient_nothing():
    assert gradient_program(schaefer().with_quantities(QUANTITIES)) == gradient_program(schaefer())
    loops = gradient_program(schaefer().with_quantities(QUANTITIES).with_terms({"late": late_penalty}))
    assert loops.count("stablehlo.while") == gradient_program(schaefer()).count("stablehlo.while")


TARGETS = {"reference_points.spr_target": 0.4, "reference_points.biomass_target": 0.35}


def assert_outputs_have_their_derivatives(model):
    """Along one random direction, for everything that a term can read."""
    compiled = Compiled(model)
    x = compiled.start()
    direction = np.random.default_rng(0).standard_normal(len(x)) * compiled.box.size(x)

    @jax.jit
    def with_slopes(program, x):
        def readable(x):
            outputs = all_outputs(program, x)
            return outputs.series | outputs.quantities | outputs.arrays

        return jax.jvp(readable, (x,), (direction,))

    values, slopes = with_slopes(compiled.objective.program, x)
    above, below = (
        with_slopes(compiled.objective.program, x + step * direction)[0] for step in (1e-6, -1e-6)
    )
    for name, value in values.items():
        if np.isnan(value).all():  # as the lengths of a model without growth
            continue
        tolerance = 1e-6 * np.abs(value).max(initial=0.0)
        expected = (above[name] - below[name]) / 2e-6
        assert_allclose(slopes[name], expected, rtol=1e-4, atol=tolerance, equal_nan=False, err_msg=name)
    return slopes


@pytest.mark.slow
def test_everything_of_an_age_structured_stock_has_its_derivative(one_sex):
    slopes = assert_outputs_have_their_derivatives(one_sex.model.with_settings(TARGETS))
    assert all(abs(slopes[name]) > 1e-3 for name in ("f_msy", "f_spr_target", "f_biomass_target"))


@pytest.mark.slow
def test_everything_of_a_production_model_has_its_derivative():
    model = schaefer_stock.model({"survey": {"log_catchability_prior": schaefer_stock.LOG_Q_PRIOR}})
    changes = {"production.form": "pella_tomlinson", "production.shape": {"value": 1.6}}
    assert abs(assert_outputs_have_their_derivatives(model.with_settings(changes))["f_0.1"]) > 1e-3


def f_target_prior(stock):
    return 0.5 * (jnp.log(stock.quantity("f_spr_target") / 0.25) / 0.1) ** 2


def test_a_prior_on_a_reference_point_has_its_gradient_though_msy_is_undefined():
    def by_label(stock):
        numbers = stock.array("numbers", year=2010, sex="male", age=[3, 4])
        return numbers[1] / numbers[0] + stock.parameter("recruitment.deviations[2005]")

    changes = {
        "biology.*.natural_mortality": 1.0,  # so high that yield per recruit has no peak
        "recruitment.mean.value": 1e8,
        "reference_points.spr_target": 0.6,
    }
    model = stocks.plain().with_settings(changes).with_terms({"f_target": f_target_prior})
    model = model.with_quantities({"by_label": by_label})
    assert_gradient_matches_differences(model)

    evaluation = scal.evaluate(model)
    assert "msy" not in evaluation.quantities.index
    assert evaluation.components["f_target"] > 1
    numbers = evaluation.arrays["numbers"].sel(year=2010, sex="male")
    deviation = model.parameters["value"]["recruitment.deviations[2005]"]
    expected = float(numbers.sel(age=4) / numbers.sel(age=3)) + deviation
    assert evaluation.quantities["estimate"]["by_label"] == pytest.approx(expected)


@pytest.mark.slow
def test_a_prior_on_msy_enters_the_laplace_approximation_exactly(one_sex):
    """The marginal's gradient needs third derivatives of the reference point."""

    def f_msy_times_recruitment(stock):
        factor = jnp.exp(stock.parameter("recruitment.deviations[2010]"))
        return 0.5 * (jnp.log(stock.quantity("f_msy") * factor / 0.2) / 0.1) ** 2

    model = one_sex.model.with_settings({"recruitment.deviations.random": True})
    compiled = Compiled(model.with_terms({"prior": f_msy_times_recruitment}))
    marginal = Marginal(compiled.objective, compiled.start())
    x = compiled.start()[~compiled.free.is_random]
    step = 1e-4 * (np.array(compiled.free.labels)[~compiled.free.is_random] == "recruitment.steepness")
    difference = (marginal(x + step)[0] - marginal(x - step)[0]) / 2
    assert marginal(x)[1] @ step == pytest.approx(difference, rel=1e-4)


def trace(model):
    compiled = Compiled(model)
    jax.eval_shape(
        lambda program, x: (program.total(x), all_outputs(program, x)),
        compiled.objective.program,
        compiled.free.start,
    )


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda stock: stock.quantity("fmsy"), "no quantity 'fmsy'. Did you mean 'f_msy'"),
        (lambda stock: stock.parameter("production.rat"), "Did you mean 'production.rate'"),
        (lambda stock: stock.series("biomass", 3), "no year 3: it has 1996 to 2020"),
        (lambda stock: stock.quantity("biomass"), "'biomass' is a series"),
        (lambda stock: stock.series("msy", 2000), "'msy' is one number"),
        (lambda stock: stock.array("catch", age=1), "no axis of 'catch' named 'age'"),
        (lambda stock: stock.series("biomass", [2000, 2001]), r"shape \(2,\)"),
        (lambda stock: stock.quantity("mine"), "'mine' depends on itself"),
    ],
)
def test_a_faulty_quantity_is_named(function, words):
    with pytest.raises(scal.InputError, match=words):
        trace(schaefer().with_quantities({"mine": function}))


def test_names_that_clash_and_terms_without_a_gradient_are_refused():
    model = schaefer()
    for name in ("msy", "mean_biomass", "draw", "production.rate"):
        with pytest.raises(scal.InputError, match=f"'{name}'"):
            trace(model.with_quantities({name: log_rate}))
    for name in ("priors", "catch_shortfall", "index.survey"):
        with pytest.raises(scal.InputError, match=f"'{name}'"):
            trace(model.with_terms({name: log_rate}))
    with pytest.raises(scal.InputError, match="one number is needed"):
        trace(model.with_terms({"yearly": log_depletion}))
    with pytest.raises(scal.InputError, match="not a function"):
        model.with_terms({"constant": 3.0})
    with pytest.raises(scal.InputError, match="not functions by name"):
        model.with_terms(log_rate)
    with pytest.raises(scal.InputError, match="no 'absent' to remove"):
        model.with_terms({"absent": None})
    with pytest.raises(scal.InputError, match="no model of a stock"):
        scal.load("us-halibut").with_terms({"prior": log_rate})
    assert model.with_terms({"prior": log_rate}).with_terms({"prior": None}).settings == model.settings

    rows = schaefer_stock.survey().drop(columns="log_sd")
    medians = schaefer_stock.model({"survey": {}}, rows).with_settings({"production.loss": "least_absolute"})
    with pytest.raises(scal.InputError, match="has no gradient"):
        trace(medians.with_terms({"prior": lambda stock: stock.quantity("index.survey.catchability")}))


def test_a_quantity_that_is_not_finite_is_named_in_the_verdict():
    evaluation = scal.evaluate(schaefer().with_quantities({"root": lambda stock: jnp.sqrt(log_rate(stock))}))
    assert "root" in evaluation.verdict["own quantities"].message
