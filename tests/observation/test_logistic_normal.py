"""The logistic normal, catches as means, and densities of logs, against SciPy. All data are made up."""

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import stats

import scal
from scal.diagnostics.one_step import one_step_residuals
from scal.engine.compiled import Compiled
from scal.engine.variants import series_rows

YEARS = range(2001, 2007)
SD, CATCH_SD = 3.0, 0.6


def model():
    random = np.random.default_rng(2)
    ages = stocks.table(year=YEARS, fleet="net", sex="combined", age=range(1, 6))
    ages["proportion"] = random.uniform(1, 9, len(ages))
    ages["sample_size"] = 20.0 * (ages["year"] - 2000)
    ages.loc[[2, 9, 10, 13, 14], "proportion"] = 0  # a middle age, the last, and three of five
    dated = {"year": YEARS, "fleet": "net"}
    tables = {
        "catch": stocks.table(**dated, catch=90, log_sd=CATCH_SD),
        "indices": stocks.table(**dated, value=40, log_sd=0.3),
        "discards": stocks.table(**dated, value=15, sd=0.4),
        "age_compositions": ages,
        "weight_at_age": stocks.table(series="stock", year=2001, sex="combined", age=range(1, 6), weight=1),
    }
    net = {
        "kind": "fishery",
        "f": {"value": 0.2, "bias_correction": True},
        "selectivity": stocks.logistic(2, 2, by="age"),
        "retention": {"by": "age", "at_age": {str(a): a / 5 for a in range(1, 6)}, "discard_mortality": 0.5},
        "ages": {"likelihood": "logistic_normal", "sd": SD, "partition": "retained"},
        "index": {"measures": "numbers", "likelihood": "lognormal_mean", "catchability": 0.1},
        "discards": {"measures": "numbers", "likelihood": "lognormal"},
    }
    net["index"]["partition"] = "whole"
    settings = {
        "units": {"biomass": "kg", "body_weight": "kg"},
        "stock": {"plus_age": 5},
        "biology": {"combined": {"natural_mortality": 0.3}},
        "maturity": {"by": "age", "midpoint": 2, "width": 1},
        "recruitment": {"form": "mean", "mean": 300, "sd": 0.5},
        "objective": {"lognormal_density": "of_log"},
        "fleets": {"net": net},
    }
    return scal.load(settings, data=tables)


@pytest.fixture(scope="module")
def evaluated():
    """The compiled model, its starting point, and by table the rows with their group and comparison."""
    compiled = Compiled(model())
    x = compiled.start()
    comparisons = jax.device_get(compiled.at(x)[1].comparisons)
    groups = compiled.objective.density.groups
    by_table = {
        series.table: (series.rows.assign(expected=comparisons[n].expected), groups[n], comparisons[n])
        for series, n, _ in series_rows(compiled.spec)
    }
    return compiled, x, by_table


def log_ratios(shares):
    return np.log(shares[..., :-1] / shares[..., -1:])


def samples(rows):
    """Each one's bins with fish, and the SD of their log ratios."""
    return [
        (own, SD / np.sqrt(own["sample_size"].iloc[0]))
        for _, own in rows.query("observed > 0").groupby("year")
    ]


def test_the_density_is_that_of_normal_log_ratios_to_the_last_age_with_fish(evaluated):
    rows, _, comparison = evaluated[2]["age_compositions"]
    residuals = pd.Series(comparison.residual, rows.index)
    for (own, sd), ours in zip(samples(rows), comparison.by_sample, strict=True):
        errors = log_ratios(own["observed"].to_numpy()) - log_ratios(own["expected"].to_numpy())
        assert ours == pytest.approx(np.log(own["observed"]).sum() - stats.norm.logpdf(errors, 0, sd).sum())
        assert_allclose(residuals[own.index], [*errors / sd, 0], atol=1e-9)


def test_one_step_residuals_are_a_rotation_of_the_standardised_log_ratios(evaluated):
    compiled, x, by_table = evaluated
    table = one_step_residuals(compiled, x, seed=1).query("series == 'ages.net.combined'")
    for own, sd in samples(by_table["age_compositions"][0]):
        errors = (log_ratios(own["observed"].to_numpy()) - log_ratios(own["expected"].to_numpy())) / sd
        residuals = table.loc[table["year"] == own["year"].iloc[0], "residual"]
        assert len(residuals) == len(errors)
        assert residuals @ residuals == pytest.approx(errors @ errors, rel=1e-6)


def drawn(group, comparison):
    keys = jax.random.split(jax.random.key(4), 4000)
    return np.asarray(jax.jit(jax.vmap(lambda key: group.draw(key, {}, comparison, comparison)))(keys))


def test_simulated_log_ratios_are_independent_with_the_samples_sd(evaluated):
    rows, group, comparison = evaluated[2]["age_compositions"]
    draws = pd.DataFrame(drawn(group, comparison), columns=rows.index)
    assert not draws.loc[:, rows["observed"] == 0].to_numpy().any()
    for own, sd in samples(rows):
        errors = (log_ratios(draws[own.index].to_numpy()) - log_ratios(own["expected"].to_numpy())) / sd
        assert_allclose(errors.T @ errors / len(errors), np.eye(errors.shape[1]), atol=0.08)


def test_simulated_catches_have_the_models_as_their_mean(evaluated):
    rows, group, comparison = evaluated[2]["catch"]
    assert np.mean(drawn(group, comparison) / rows["expected"].to_numpy()) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize(
    ("table", "sd", "is_mean"), [("catch", CATCH_SD, True), ("indices", 0.3, True), ("discards", 0.4, False)]
)
def test_every_lognormal_can_be_the_density_of_the_log(evaluated, table, sd, is_mean):
    rows, _, comparison = evaluated[2][table]
    densities = stats.norm.logpdf(
        np.log(rows["observed"]), np.log(rows["expected"]) - is_mean * sd**2 / 2, sd
    )
    assert comparison.negative_log_likelihood[0] == pytest.approx(-densities.sum())
