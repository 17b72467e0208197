"""A user's likelihood. Copies of the built-ins use JAX's distributions. All data are simulated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import schaefer_stock
import stocks
from jax.scipy import special, stats
from numpy.testing import assert_allclose

import scal
from scal import rules
from scal.engine.compiled import Compiled
from scal.engine.peels import peeled


def lognormal(observed, expected, sd):
    return stats.norm.logpdf(jnp.log(observed), jnp.log(expected), sd) - jnp.log(observed)


def draw_lognormal(key, expected, sd):
    return expected * jnp.exp(sd * jax.random.normal(key))


def log_residual(observed, expected, sd):
    return jnp.log(observed / expected) / sd


def student(observed, expected, sd, df):
    return stats.t.logpdf(observed, df, expected, sd)


def binomial(observed, expected, sample_size):
    counts = sample_size * jnp.array([observed, 1 - observed])
    coefficient = special.gammaln(sample_size + 1) - special.gammaln(counts + 1).sum()
    return coefficient + counts @ jnp.log(jnp.array([expected, 1 - expected]))


def dirichlet_multinomial(observed, expected, sample_size, dispersion):
    counts = sample_size * observed
    alpha = dispersion * sample_size * expected
    return (
        special.gammaln(sample_size + 1)
        + special.gammaln(alpha.sum())
        - special.gammaln(sample_size + alpha.sum())
        + jnp.sum(special.gammaln(counts + alpha) - special.gammaln(alpha) - special.gammaln(counts + 1))
    )


def draw_multinomial(key, expected, sample_size):
    return jax.random.multinomial(key, jnp.round(sample_size), expected)


WHOLE = {"partition": "whole"}
COMPLETE = {"form": lognormal, "simulate": draw_lognormal, "residual": log_residual}


def production(likelihood=None, **settings):
    index = {"catchability": {"value": 0.7}, "sd": {"value": 0.3}}
    index |= {"likelihood": likelihood} if likelihood else {}
    rows = schaefer_stock.survey(years=25).drop(columns="log_sd")
    return schaefer_stock.model({"survey": index}, rows, **settings)


@pytest.fixture(scope="module")
def complete():
    return scal.fit(production(COMPLETE))


@pytest.fixture(scope="module")
def bare():
    return scal.fit(production(lognormal))


def test_a_copy_of_the_lognormal_gives_its_fit(complete):
    built_in = scal.fit(production())
    assert complete.converged
    assert complete.objective == pytest.approx(built_in.objective, rel=1e-10)
    assert_allclose(*(fit.parameters[["estimate", "sd"]] for fit in (complete, built_in)), rtol=1e-5)
    columns = ["expected", "residual", "sd"]
    assert_allclose(*(fit.observations["indices"][columns] for fit in (complete, built_in)), atol=1e-3)


def by_age(likelihoods):
    """Samples have from 4 to 7 bins, and the last discard is a 0 that is not fitted."""
    settings = stocks.plain_settings()
    settings["fleets"]["line"] |= {"lengths": {"pool_tails": 0.2, "added_constant": 0.01} | WHOLE}
    settings["fleets"]["line"] |= {"discards": {"measures": "fraction"}, "proportion_female": WHOLE}
    settings["fleets"]["survey"] |= {"index": {"measures": "biomass", "catchability": {"value": 1e-4}}}
    del settings["fleets"]["survey"]["lengths"]
    years = range(2015, 2021)
    lengths = list(stocks.BINS[6:15])
    discards = stocks.table(year=years, fleet="line", value=0.1, sd=0.05, fitted=True)
    discards.loc[5, ["value", "fitted"]] = 0.0, False
    tables = {
        "catch": stocks.plain_tables()["catch"],
        "indices": stocks.table(year=years, fleet="survey", value=stocks.wobble, log_sd=0.2),
        "length_compositions": stocks.table(
            year=years,
            fleet="line",
            sex="combined",
            length=lengths,
            proportion=lambda frame: stocks.wobble(frame, 0.8),
            sample_size=40,
        ),
        "proportion_female": stocks.table(
            year=years, fleet="line", length=lengths[:3], proportion_female=0.4, sample_size=20
        ),
        "discards": discards,
        "mean_sizes": stocks.table(year=years, fleet="line", measure="length", value=60.0, sd=4.0),
    }
    settings["fleets"]["line"]["mean_size"] = WHOLE
    return scal.load(settings, data=tables, settings=likelihoods)


@pytest.mark.slow
def test_copies_give_the_objective_and_gradient_of_an_age_structured_model():
    built_in = by_age(
        {
            "fleets.line.lengths.likelihood": "dirichlet_multinomial",
            "fleets.line.lengths.theta": {"value": 2.0},
            "fleets.line.discards.likelihood": "lognormal",
            "fleets.line.mean_size": {"likelihood": "student_t", "degrees_of_freedom": 4} | WHOLE,
            "fleets.line.proportion_female.likelihood": "binomial",
        }
    )
    dispersion = {"value": 2.0, "scale": "log"}
    copy = by_age(
        {
            "fleets.line.lengths.likelihood": {"form": dirichlet_multinomial, "dispersion": dispersion},
            "fleets.line.discards.likelihood": lognormal,
            "fleets.line.mean_size.likelihood": {"form": student, "df": 4},
            "fleets.line.proportion_female.likelihood": binomial,
            "fleets.survey.index.likelihood": lognormal,
        }
    )
    first, second = Compiled(built_in), Compiled(copy)
    assert [label.replace("likelihood.dispersion", "theta") for label in second.free.labels] == list(
        first.free.labels
    )
    x = first.start()
    for models in ((first, second), (peeled(first, 2017, x), peeled(second, 2017, x))):
        (value, gradient), (copied_value, copied_gradient) = (model.objective(x) for model in models)
        assert copied_value == pytest.approx(value, rel=1e-10)
        assert_allclose(copied_gradient, gradient, rtol=1e-7, atol=1e-8)


@pytest.mark.slow
def test_a_users_simulator_draws_compositions():
    model = by_age(
        {
            "fleets.line.lengths": {
                "sample_size_factor": 1e4,
                "partition": "whole",
                "likelihood": {
                    "form": dirichlet_multinomial,
                    "dispersion": 1e3,
                    "simulate": draw_multinomial,
                },
            }
        }
    )
    expected = scal.evaluate(model).observations["length_compositions"]["expected"]
    drawn = scal.simulate(model, seed=1).data["length_compositions"]["proportion"]
    assert 1e-5 < np.abs(drawn - expected).max() < 4 * 0.5 / (40 * 1e4) ** 0.5


def test_checks_that_need_more_than_the_density_are_skipped_or_refused(bare):
    verdict = scal.diagnose(bare, ["residuals", "self_test"], progress=False).verdict
    assert "no simulator" in verdict["self-test"].message
    assert "runs test was not made for index.survey" in verdict["untested runs"].message
    assert bare.observations["indices"]["residual"].isna().all()
    for task in (lambda: scal.simulate(bare, seed=1), lambda: scal.bootstrap(bare, 5, progress=False)):
        with pytest.raises(scal.InputError, match=r"index\.survey: your likelihood has no simulator"):
            task()
    assert len(scal.decision_table(bare, deterministic=True))
    with pytest.raises(scal.InputError, match="your likelihood has no simulator"):
        scal.project(bare, {"rule": rules.SurveyRule("survey", 0.1)}, years=2, deterministic=True)


def test_future_indices_come_from_the_users_simulator(complete):
    def uniform(key, expected):
        return expected * jax.random.uniform(key, minval=2.0, maxval=3.0)

    model = complete.model.with_settings(
        {"fleets.survey.index.likelihood.simulate": uniform, "fleets.survey.index.timing": 0}
    )
    indices = {}

    def rule(status):
        indices[status.year] = status.index("survey")[:, -1], status.spawning_biomass
        return rules.Catch(0 * status.last_catch)

    scal.mse(model, {"rule": rule}, years=2, replicates=200, progress=False)
    errors = indices[2022][0] / (0.7 * indices[2021][1])
    assert 2 <= errors.min() < 2.05
    assert 2.95 < errors.max() <= 3


@pytest.mark.slow
def test_it_is_sampled_diagnosed_and_bootstrapped(complete):
    posterior = scal.sample(complete, **stocks.QUICK_SAMPLE)
    only = ["residuals", "self_test", "predictive", "loo"]
    diagnostics = scal.diagnose(posterior, only, replicates=10, progress=False)
    assert diagnostics.verdict["runs test"].status == "pass"
    assert diagnostics.verdict["posterior predictive"].status == "pass"
    assert "one-step" in diagnostics.verdict["untested one-step residuals"].message
    # Leaving out a point costs about one unit of log density for each of the three parameters.
    assert -complete.objective - 8 < diagnostics.tables["loo"]["elpd"].sum() < -complete.objective
    assert scal.bootstrap(complete, 10, progress=False).draws.sizes["draw"] >= 8


def test_a_run_opens_without_the_functions(complete, tmp_path):
    scal.save(complete, tmp_path / "run", report=False)
    opened = scal.open_run(tmp_path / "run")
    assert opened.model.notes == complete.model.notes
    assert scal.plots.indices(opened).axes
    with pytest.raises(scal.InputError, match="parts="):
        scal.evaluate(opened.model)
    opened = scal.open_run(tmp_path / "run", parts=list(COMPLETE.values()))
    assert opened.model.settings == complete.model.settings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"likelihood": "lognormol"}, "Did you mean 'lognormal'"),
        ({"likelihood": student}, "has no value for df"),
        ({"likelihood": {"form": student, "df": 4, "dof": 3}}, "unknown key 'dof'"),
        ({"likelihood": {"form": lognormal, "sd": 0.2}}, "'sd' belongs to the series"),
        ({"likelihood": {"simulate": draw_lognormal}}, "'form' is required"),
        ({"likelihood": binomial}, "takes 'sample_size', which these observations do not have"),
        ({"likelihood": {"form": lognormal, "residual": student}}, "takes df, which 'lognormal' is not"),
        ({"likelihood": lognormal, "catchability": None}, "catchability has no closed form"),
        ({"likelihood": lognormal, "sd": None}, "takes an sd, which is not given"),
        ({"likelihood": lambda observed, expected: 0.0}, "'sd' has no meaning"),
        ({"likelihood": lambda y, mean, sd: -lognormal(y, mean, sd)}, "log density, not its negative"),
        ({"likelihood": lambda y, mean, sd: jnp.zeros(2)}, "where one number is needed"),
    ],
)
def test_a_faulty_likelihood_is_named(changes, words):
    changes = {f"fleets.survey.index.{key}": value for key, value in changes.items()}
    with pytest.raises(scal.InputError, match=words):
        scal.evaluate(production().with_settings(changes))


def test_a_loss_takes_no_likelihood():
    with pytest.raises(scal.InputError, match="'likelihood' has no meaning under least_squares"):
        production(lognormal, production={"rate": 0.4, "loss": "least_squares"})


def test_a_likelihood_is_set_for_one_of_two_sections_that_share_a_dictionary():
    fleets = by_age({"fleets.line.proportion_female.likelihood": binomial}).settings["fleets"]
    assert fleets["line"]["mean_size"]["likelihood"] == "normal"
