"""The yearly step with areas, seasons, platoons and settlements, against identities. All is simulated."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from scal.population.baranov import Baranov
from scal.population.cells import Cells
from scal.population.fishing import FisherySelectivity, mean_survival, taken
from scal.population.per_recruit import Rates, per_recruit
from scal.population.recruitment import RecruitmentState
from scal.population.step import Dynamics, Forcing, Season, State
from scal.population.year_steps import Age, Die, Move, Recruit, Spawn, annual_steps

AGES = 5
RECRUITS = 1000.0
EQUATION = Baranov(np.float64(5.0), None)
ANNUAL = annual_steps(first_age=1, spawns_on_first_day=True)
TWO_SEASONS = (Recruit(0), Die(0, 0.25), Move(0), Recruit(1), Die(1, 0.75), Spawn(True), Move(1), Age())
SPATIAL = Cells(area=3, sex=2, settlement=2)


@jax.tree_util.register_static
class ConstantRecruitment:
    share = None

    def recruits(self, state, spawning_biomass):
        return RECRUITS

    def next_state(self, state, spawning_biomass, recruits):
        return state


def random_season(cells, seed, moves=False):
    """With one fishery in each area, at a given F."""
    random = np.random.default_rng(seed)
    groups = cells.count // cells.area
    in_area = cells.along("area") == np.arange(cells.area)[:, None]
    selected = in_area[..., None] * cells.from_groups(random.uniform(0.2, 1, (cells.area, groups, AGES)))
    movement = random.uniform(size=(cells.area, cells.area, groups, AGES))
    return Season(
        natural_mortality=cells.from_groups(random.uniform(0.3, 0.6, (groups, AGES))),
        selectivity=FisherySelectivity(selected, selected, selected),
        f=random.uniform(0.1, 0.3, cells.area),
        movement=movement / movement.sum(axis=1, keepdims=True) if moves else None,
    )


def dynamics_of(cells, steps, share=None):
    share = np.full(cells.count, 1 / cells.count) if share is None else share
    return Dynamics(share, EQUATION, np.float64(0.4) if Spawn(True) in steps else None, cells, steps)


def run(dynamics, seasons, years=6, numbers=None):
    """The years' outcomes under constant forcing."""
    fecundity = np.ones((years, dynamics.cells.count, AGES)) * np.arange(AGES)
    start = np.full(fecundity.shape[1:], 100.0) if numbers is None else numbers
    seasons = jax.tree.map(lambda array: array[None], tuple(seasons))
    state = State(start, RecruitmentState(np.zeros(1), None))
    return dynamics.run(state, Forcing(ConstantRecruitment(), fecundity, seasons))[1]


def test_cells_run_through_every_combination():
    cells = Cells(area=2, sex=2, growth_pattern=3, platoon=5, settlement=2)
    axes = [cells.along(axis) for axis in dataclasses.asdict(cells)]
    assert len(set(zip(*axes, strict=True))) == cells.count == 120
    numbers = np.random.default_rng(0).uniform(size=(cells.count, AGES))
    assert_allclose(cells.totals("platoon", numbers), numbers.reshape(12, 5, 2, AGES).sum(axis=(0, 2)))


def test_movement_sends_each_share_to_its_area_and_conserves_fish():
    movement = random_season(SPATIAL, 1, moves=True).movement
    numbers = np.random.default_rng(2).uniform(size=(3, 4, AGES))
    moved = SPATIAL.moved(numbers.reshape(12, AGES), movement).reshape(3, 4, AGES)
    assert_allclose(moved[1], sum(numbers[origin] * movement[origin, 1] for origin in range(3)))
    assert_allclose(moved.sum(axis=0), numbers.sum(axis=0))


def test_areas_without_movement_are_separate_stocks():
    cells = Cells(area=2, sex=2)
    season = random_season(cells, 3)
    together = run(dynamics_of(cells, ANNUAL), [season])
    for area in range(2):
        here = cells.along("area") == area
        selectivity = jax.tree.map(lambda array: array[area : area + 1, here], season.selectivity)  # noqa: B023
        alone = Season(season.natural_mortality[here], selectivity, f=season.f[[area]])
        years = run(dynamics_of(Cells(sex=2), ANNUAL, np.full(2, 0.25)), [alone])
        assert_allclose(years.numbers, together.numbers[:, here], rtol=1e-13)


def test_identical_platoons_are_one_stock():
    season = random_season(Cells(), 4)
    whole = run(dynamics_of(Cells(), ANNUAL), [season])
    share = np.array([0.2, 0.5, 0.3])
    platoons = run(
        dynamics_of(Cells(platoon=3), ANNUAL, share), [season], numbers=np.outer(share, [100] * AGES)
    )
    assert_allclose(platoons.numbers.sum(axis=1, keepdims=True), whole.numbers, rtol=1e-13)
    assert_allclose(platoons.spawning_biomass, whole.spawning_biomass, rtol=1e-13)


def test_seasons_at_constant_rates_are_a_year():
    cells = Cells(sex=2)
    season = random_season(cells, 5)
    year = run(dynamics_of(cells, ANNUAL), [season])
    steps = (Recruit(), Spawn(), Die(0, 0.3), Die(1, 0.7), Age())
    halves = run(dynamics_of(cells, steps), [dataclasses.replace(season, f=season.f * t) for t in (0.3, 0.7)])
    for name in ("numbers", "z", "f", "spawning_biomass"):
        assert_allclose(getattr(halves, name), getattr(year, name), rtol=1e-13)


def test_a_late_settlement_escapes_the_first_season():
    cells = Cells(settlement=2)
    season = Season(np.full((2, AGES), 0.4), random_season(cells, 6).selectivity, f=np.zeros(1))
    steps = (Recruit(0), Spawn(), Die(0, 0.25), Recruit(1), Die(1, 0.75), Age())
    years = run(dynamics_of(cells, steps, np.array([0.7, 0.3])), [season, season])
    assert_allclose(years.numbers[3, :, 0], [700, 0])
    assert_allclose(years.numbers[3, :, 1], [700 * np.exp(-0.4), 300 * np.exp(-0.3)])


def test_each_season_takes_its_catch_in_its_area():
    seasons = [random_season(SPATIAL, seed, moves=True) for seed in (7, 8)]
    catch = np.array([20.0, 0.0, 35.0])
    driven = [dataclasses.replace(season, f=None, catch=catch) for season in seasons]
    years = run(dynamics_of(SPATIAL, TWO_SEASONS), driven, years=3)
    for season, outcome in zip(seasons, years.seasons, strict=True):
        exposed = outcome.numbers * mean_survival(outcome.z)
        assert_allclose(taken(outcome.f, exposed, season.selectivity.landed), [catch] * 3, rtol=1e-9)


@pytest.mark.parametrize(
    "steps",
    [TWO_SEASONS, (Die(0, 0.5), Spawn(True), Recruit(0), Move(0), Die(1, 0.5), Age(), Recruit(1))],
    ids=["settling within the year", "one settling on the next first day"],
)
def test_a_long_run_reaches_the_per_recruit_numbers(steps):
    seasons = [random_season(SPATIAL, seed, moves=True) for seed in (9, 10)]
    dynamics = dynamics_of(SPATIAL, steps, np.random.default_rng(11).dirichlet(np.ones(SPATIAL.count)))
    years = run(dynamics, seasons, years=120)
    rates = [Rates(s.natural_mortality, s.selectivity.mortality(s.f), s.movement) for s in seasons]
    steady = jax.jit(per_recruit)(dynamics, *rates)
    assert_allclose(RECRUITS * steady.alive, years.numbers[-1], rtol=1e-12)
    assert_allclose(
        RECRUITS * steady.spawning_biomass(np.arange(AGES)), years.spawning_biomass[-1], rtol=1e-12
    )
    for exposed, season in zip(steady.exposed, years.seasons, strict=True):
        assert_allclose(RECRUITS * exposed, (season.numbers * mean_survival(season.z))[-1], rtol=1e-12)
