import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import stats

import scal
from scal.arrays import pytree
from scal.diagnostics.chain_checks import chain_verdict
from scal.engine.compiled import Compiled
from scal.inference.nuts import Sampler
from scal.inference.objective import Objective
from scal.inference.whitening import whiten
from scal.results.arviz_bridge import chain_diagnostics
from scal.spec.entries import Entry
from scal.spec.prior import ObjectiveSettings, Prior


@pytree
class Toy:
    """Known densities. The deviations are centred on a level, and their numbers have a known sum."""

    def given(self, fixed):
        return self

    def softened(self):
        return self

    def log_abundance(self, values):
        return {"deviations": values["deviations"] + jnp.log(values["level"])}

    def terms(self, values):
        return {
            "on a bound": 4 * values["exponential"],
            "deviations": (values["deviations"] ** 2).sum() / (2 * 0.3**2),
        }


def test_every_jacobian_is_right_and_no_positive_definite_hessian_is_needed():
    def entry(name, start, bounds, log=False, stands_for="itself", **prior):
        return Entry(
            name,
            (start,),
            True,
            bounds,
            on_log_scale=log,
            stands_for=stands_for,
            prior=Prior(**prior).over(bounds) if prior else None,
        )

    positive = (0.0, np.inf)
    known = [
        (entry("exponential", 0.0, positive), stats.expon(scale=0.25)),
        (entry("flat", 2.5, (2.0, 5.0)), stats.uniform(2, 3)),
        (entry("flat in its log", 1.0, (0.1, 10.0), log=True), stats.loguniform(0.1, 10)),
        (
            entry("gamma", 1.0, positive, True, distribution="gamma", mean=1.0, sd=0.5),
            stats.gamma(4, 0, 0.25),
        ),
        (
            entry("level", 3.0, positive, True, distribution="lognormal", median=3.0, sd=0.2),
            stats.lognorm(0.2, 0, 3),
        ),
        (
            entry("linear", 2.0, positive, distribution="lognormal", median=2.0, sd=0.4),
            stats.lognorm(0.4, 0, 2),
        ),
        (
            entry("beta", 0.6, (0.2, 1.0), distribution="beta", mean=0.8, sd=0.8 / 48**0.5),
            stats.beta(6, 2, 0.2, 0.8),
        ),
        (entry("cut", 0.0, (0.0, 2.0), distribution="normal", mean=-1.0, sd=1.0), stats.truncnorm(1, 3, -1)),
        (
            entry("logit", 1.0, (-8.0, 8.0), stands_for="share", distribution="normal", mean=1.0, sd=2.0),
            stats.truncnorm(-4.5, 3.5, 1, 2),
        ),
        (
            entry(
                "log square", 1.0, (-6.0, 4.0), stands_for="distance", distribution="normal", mean=0.0, sd=2.0
            ),
            stats.truncnorm(-3, 2, 0, 2),
        ),
    ]
    entries, distributions = zip(*known, strict=True)
    deviations = Entry("deviations", (0.0, 0.0), True, multiplies="level", axis="year", coordinates=(1, 2))
    objective = Objective(Toy(), [*entries, deviations], {}, ObjectiveSettings())
    run = Sampler(objective, 2, 10_000, 300, (0.9,), lambda *_: None).run(objective.free.start, seed=0)
    draws = objective.free.natural(run.x)[:, ::4].reshape(-1, 12)
    for column, distribution in zip(draws.T, [*distributions, *[stats.norm(0, 0.3)] * 2], strict=True):
        assert stats.kstest(column, distribution.cdf).statistic < 0.03


@pytree
class Cliff:
    """A standard normal, cut by a wall at 1."""

    wall_sd: float

    def given(self, fixed):
        return self

    def softened(self):
        return Cliff(self.wall_sd * 0 + 0.5)

    def terms(self, values):
        return {"all": values["x"] ** 2 / 2 + (jnp.maximum(values["x"] - 1, 0) / self.wall_sd) ** 2 / 2}


def test_a_steep_penalty_is_relaxed_and_the_posterior_is_unchanged():
    objective = Objective(Cliff(0.01), [Entry("x", (0.0,), True)], {}, ObjectiveSettings())
    run = Sampler(objective, 2, 4000, 200, (0.8, 0.9), lambda *_: None).run(objective.free.start, seed=0)
    assert run.is_softened
    (stage,) = run.discarded
    checks = chain_diagnostics(run.x).set_axis(pd.Index(["x"]))
    finding = chain_verdict(checks, run.statistics, 1023, run.discarded)["discarded draws"]
    assert finding.status == "warn"
    assert stage.divergences > 1
    assert f"{stage.divergences} of 300 at a target acceptance of 0.8" in finding.message
    assert not run.statistics["diverging"].any()
    assert stats.kstest(run.x.ravel(), stats.truncnorm(-np.inf, 1).cdf).statistic < 0.03


def test_the_whitenings_jacobian_is_that_of_its_map(fit):
    import dataclasses

    import jax

    compiled = Compiled(fit.model)
    free = compiled.free
    whitening = whiten(
        compiled.objective, free.working(fit.parameters["estimate"][list(free.labels)].to_numpy())
    )
    whitening = dataclasses.replace(whitening, as_numbers=free.is_abundance)
    exact = jax.jit(
        lambda z: jax.numpy.linalg.slogdet(jax.jacfwd(lambda z: whitening(z)[0])(z))[1] - whitening(z)[1]
    )
    constants = [exact(z) for z in 2 * np.random.default_rng(0).standard_normal((4, len(free.labels)))]
    assert_allclose(constants, constants[0], atol=1e-8)


def test_posterior_agrees_with_the_normal_approximation(posterior):
    sampled, approximate = (
        one.quantities.loc["final_spawning_biomass"] for one in (posterior, posterior.fit)
    )
    assert abs(sampled["estimate"] - approximate["estimate"]) < 0.5 * approximate["sd"]
    assert sampled["sd"] == pytest.approx(approximate["sd"], rel=0.25)
    assert posterior.summary["mcmc"]["max_rhat"] < 1.05
    assert posterior.summary["mcmc"]["draws"] == 600


def test_derived_draws_belong_to_their_parameter_draws(posterior):
    draw = posterior.draws.isel(chain=1, draw=17)
    values = {name: float(draw[name]) for name in posterior.parameters.index if "[" not in name}
    for name in ("recruitment.deviations", "recruitment.initial_deviations"):
        values |= {f"{name}[{at}]": value for at, value in draw[name].to_series().items()}
    again = scal.evaluate(posterior.model.with_values(values))
    assert_allclose(draw["spawning_biomass"], stocks.series(again, "spawning_biomass"))
    assert_allclose(draw["msy"], again.quantities["estimate"]["msy"])


def test_posterior_opens_in_arviz_with_named_coordinates(posterior):
    data = posterior.to_arviz()
    import arviz

    summary = arviz.summary(data, var_names=["spawning_biomass", "recruitment.deviations"])
    assert {"spawning_biomass[2001]", "recruitment.deviations[2020]"} <= set(summary.index)
    assert {"diverging", "energy", "lp", "n_steps"} <= set(data.sample_stats.data_vars)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(posterior):
    assert scal.sample(posterior.fit, **stocks.QUICK_SAMPLE, scheduler="serial").draws.equals(posterior.draws)
    other = scal.sample(posterior.fit, **stocks.QUICK_SAMPLE | {"seed": 4, "draws": 10})
    assert not np.isin(other.draws["recruitment.mean"], posterior.draws["recruitment.mean"]).any()
    assert other.verdict["ess"].status == "fail"
    assert not other.converged


def test_jax_started_before_scal_still_gives_double_precision(fit, tmp_path):
    scal.save(fit, tmp_path, report=False)
    script = (
        "import jax.numpy as jnp; jnp.ones(3); import scal, sys;"
        "print(repr(scal.evaluate(scal.load(sys.argv[1]).with_values(scal.open_run(sys.argv[1]).parameters.estimate)).objective))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[1],
    )
    assert float(done.stdout) == pytest.approx(fit.objective, abs=1e-8), done.stderr


@pytest.mark.parametrize(
    "options", [{"chains": 0}, {"draws": 10**9}, {"seed": -1}, {"draws": 100.5}, {"target_accept": 1.0}]
)
def test_impossible_options_are_refused(fit, options):
    with pytest.raises(scal.InputError, match=next(iter(options))):
        scal.sample(fit, **options)


def verdict_of(draws=None, **changes):
    random = np.random.default_rng(0)
    shape = (4, 1000)
    statistics = {
        "diverging": np.zeros(shape, bool),
        "energy": random.normal(size=shape),
        "n_steps": np.full(shape, 7),
    }
    draws = random.normal(size=(*shape, 2)) + (0 if draws is None else draws)
    return chain_verdict(chain_diagnostics(draws).set_axis(pd.Index(["a", "b"])), statistics | changes, 1023)


def test_chain_verdict_passes_good_chains_and_flags_each_fault():
    assert verdict_of().headline == "The chains converged."
    shifted = np.zeros((4, 1, 2))
    shifted[2, 0, 1] = 5
    assert "b (" in verdict_of(shifted)["r-hat"].message
    assert not verdict_of(shifted).passed
    assert verdict_of(diverging=np.arange(4000).reshape(4, -1) < 20)["divergences"].status == "fail"
    assert verdict_of(diverging=np.arange(4000).reshape(4, -1) < 19)["divergences"].status == "warn"
    assert verdict_of(energy=np.sin(np.arange(4000).reshape(4, -1) / 20))["energy"].status == "fail"
    assert verdict_of(n_steps=np.full((4, 1000), 1023))["tree depth"].status == "warn"
