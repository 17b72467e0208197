"""Comparing scal's results with those of Stock Synthesis 3.30.25."""

import collections
import functools
import json

import jax
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

from scal.engine.methods import method_of
from scal.inference.parameters import Free, Packing
from scal.jax_settings import compiler_options

COMPONENTS = {
    "index": "Survey",
    "discards": "Discard",
    "mean_size": "Mean_body_wt",
    "lengths": "Length_comp",
    "ages": "Age_comp",
    "sizes": "SizeFreq",
    "size_at_age": "Size_at_age",
    "patterns": "Morphcomp",
    "tag_recaptures.totals": "Tag_negbin",
    "tag_recaptures.fleets": "Tag_comp",
    "initial_catch": "Equil_catch",
    "catch_shortfall": "Catch",
    "catch": "Catch",
    "ballpark_f": "F_Ballpark",
    "implementation_error": "Forecast_Recruitment",
    "recruitment.sum_of_deviations": "InitEQ_Regime",
    "priors": "Parm_priors",
    "catchability_priors": "Parm_priors",
    "soft_bounds": "Parm_softbounds",
    "parameter_deviations": "Parm_devs",
    "recruitment": "Recruitment",
    "recruitment.initial_regime": "InitEQ_Regime",
    "recruitment.late_deviations": "Forecast_Recruitment",
    "recruitment.forecast_deviations": "Forecast_Recruitment",
}
POINTS = {
    "SSB_unfished": "reference_unfished_spawning_biomass",
    "Totbio_unfished": "reference_unfished_biomass",
    "SmryBio_unfished": "reference_unfished_summary_biomass",
    "Recr_unfished": "reference_unfished_recruits",
    "SSB_Btgt": "spawning_biomass_biomass_target",
    "SPR_Btgt": "spr_biomass_target",
    "annF_Btgt": "f_biomass_target",
    "Dead_Catch_Btgt": "yield_biomass_target",
    "SSB_SPR": "spawning_biomass_spr_target",
    "annF_SPR": "f_spr_target",
    "Dead_Catch_SPR": "yield_spr_target",
    "SSB_MSY": "spawning_biomass_msy",
    "SPR_MSY": "spr_msy",
    "annF_MSY": "f_msy",
    "Dead_Catch_MSY": "msy",
    "Ret_Catch_MSY": "landings_msy",
}


def slow_but(quick, names):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def expected_in(folder):
    return json.loads((folder / "expected.json").read_text())


def components(model, terms):
    """scal's terms of the objective, summed under SS3's names."""
    names = COMPONENTS | (
        {"catch_shortfall": "Crash_Pen"} if model.settings["fishing"]["method"] == "pope" else {}
    )
    found = collections.defaultdict(float)
    for name, value in terms.items():
        found[names.get(name) or names[name.partition(".")[0]]] += float(value)
    return found


def _evaluated(density, packing, x):
    values = packing.values(x)
    history = density.history(values)
    years = history.stock.years
    return density.terms(values, history) | packing.prior_terms(x), years.spawning_biomass, years.recruits


@functools.cache
def _program():
    return jax.jit(_evaluated, compiler_options=compiler_options() | {"xla_backend_optimization_level": 0})


def at_given_values(model):
    """The components, spawning biomass and recruits. This compiles far sooner than `scal.evaluate`."""
    spec = model._spec
    packing = Packing.of(spec.entries, spec.links, spec.settings.objective)
    terms, *series = _program()(method_of(spec).model(spec, False), packing, Free.of(spec.entries).start)
    return components(model, terms), *(pd.Series(own, spec.years) for own in series)


def assert_series(fit, quantity, expected, rtol, column="estimate"):
    ours = stocks.series(fit, quantity, column).loc[: int(fit.arrays["year"][-1])]
    assert_allclose(ours, [expected[str(year)] for year in ours.index], rtol=rtol, err_msg=quantity)


def assert_points(fit, expected, rtol):
    theirs = pd.Series({name: expected.get(label) for label, name in POINTS.items() if expected.get(label)})
    assert_allclose(
        fit.quantities["estimate"][theirs.index], theirs, rtol=rtol, atol=2e-6
    )  # SS3 never lets a stock reach 0
