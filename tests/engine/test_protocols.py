"""Every method of assessment meets the protocols that advice and the closed loop rely on."""

import jax
import numpy as np
import pytest

import scal
from scal.advice.method_notes import METHOD_NOTES
from scal.advice.points import AT_A_POINT
from scal.advice.status import FIRST_DAY
from scal.engine import protocols
from scal.engine.compiled import Compiled
from scal.engine.methods import METHODS, method_of
from scal.engine.projection import HarvestControl
from scal.spec.idle.stock import CHECKS_BY_METHOD
from scal.spec.model import STOCK_SETTINGS
from scal.spec.stock_settings import StockSettings

YEARLY_RESULTS = {"spawning_biomass", "catch", "landings", "dead_catch", "shortfall", "is_short", "is_over"}
YEARLY_RESULTS |= {"reference_f", "by_fishery"}


@pytest.fixture(params=METHODS)
def compiled(request, model):
    examples = {"age_structured": model, "production": scal.load("yellowtail-flounder")}
    return Compiled(examples[request.param])


def missing_members(protocol, implementation):
    names = [name for name in dir(protocol) if not name.startswith("_")]
    assert names
    return [name for name in names if not hasattr(implementation, name)]


def shapes(tree):
    return [leaf.shape for leaf in jax.tree.leaves(tree)]


def test_every_layer_has_the_same_methods():
    assert STOCK_SETTINGS.keys() == CHECKS_BY_METHOD.keys() == METHODS.keys() == METHOD_NOTES.keys()


def test_a_method_gives_all_that_the_protocols_promise(compiled):
    """The methods are traced for their names and shapes, and not compiled."""
    spec = compiled.spec
    model = compiled.objective.density
    references = method_of(spec).references(spec)
    settings = method_of(spec).projection_settings(spec, False)

    def traced(program, settings, x):
        values = program.packing.values(x)
        trajectory = program.density.delta_trajectory(program.density.history(values))
        draw = settings.draw(program.density, values, trajectory)
        projection = draw.projection
        year = np.int32(0)
        catch = HarvestControl(draw.series["catch"][-1], "catch")
        state, results = projection.advance(projection.start, year, 0.0, catch)
        f_msy = references.target_fs(draw.equilibrium, draw.quantities["reference_spawning_biomass"])["msy"]
        return draw, projection.first_day(state, year + 1, 0.0), state, results, draw.equilibrium.at(f_msy)

    draw, first_day, state, results, at_msy = jax.eval_shape(
        traced, compiled.objective.program, settings, compiled.free.start
    )
    assert not missing_members(StockSettings, spec.settings)
    assert not missing_members(protocols.StockModel, model)
    assert not missing_members(protocols.StockEquilibrium, draw.equilibrium)
    assert not missing_members(protocols.StockProjection, draw.projection)
    assert set(first_day) == set(FIRST_DAY)
    assert set(results) >= YEARLY_RESULTS | {f"index.{fleet}" for fleet in draw.projection.surveys}
    assert results["by_fishery"].shape == (len(spec.settings.fisheries),)
    assert set(at_msy) >= {*AT_A_POINT, "biomass", "recruits"}
    assert {series.shape for series in draw.series.values()} == {(len(spec.years),)}
    assert ("recruits" in draw.series) == spec.settings.has_ages
    # A compiled closed loop carries the state from year to year, so its shapes must not change.
    assert jax.tree.structure(state) == jax.tree.structure(draw.projection.start)
    assert shapes(state) == shapes(draw.projection.start)
