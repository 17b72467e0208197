"""Recaptures of tagged fish, which die, change sex and move as the stock's fish do."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import gammaln

from scal.arrays import Array, pytree, rows, static, sums
from scal.observation.group import Comparison, StackedSeries
from scal.observation.sampling import Population
from scal.population.groups import Groups
from scal.population.year_steps import ChangeSex
from scal.spec.likelihoods.base import TINY, log_factorial
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.spec.tag_series import periods, periods_at_liberty
from scal.spec.tags import RELEASES
from scal.values import Values

_MIN_EXCESS = 1e-6  # of the overdispersion above 1, where the density is the Poisson's
_MIN_EXPECTED = 1e-12

Names = tuple[str | None, ...]


def negative_binomial(count: Array, mean: Array, overdispersion: Array) -> Array:
    """The negative log density, without the count's factorial. The variance is `overdispersion * mean`."""
    excess = jnp.maximum(overdispersion - 1, _MIN_EXCESS)
    size = mean / excess
    return (
        gammaln(size) - gammaln(count + size) + (size + count) * jnp.log1p(excess) - count * jnp.log(excess)
    )


@pytree
class _Liberty:
    """Where each release is in time, by [period at liberty, release]."""

    year: Array
    season: Array
    age: Array
    pooled: Array  # [period], no later than `tags.last_period`
    sample: Array
    """One past the last sample after the model's years."""

    def of(self, by_age: Array) -> Array:
        """From [year or 1, season, ..., age] to [period, release, ...]."""
        year = self.year if len(by_age) > 1 else 0 * self.year
        return jnp.asarray(by_age).at[year, self.season, ..., self.age].get(mode="promise_in_bounds")


@pytree
class TagRecaptures:
    """A sample is one release in one period, and has a row for each fishery."""

    series: StackedSeries
    liberty: _Liberty
    released: Array  # [release]
    is_tagged: Array  # [release, cell], 1 for the area and sexes that were tagged
    release: Array  # [sample]
    observed: Array  # [sample, fishery]
    used: Array  # [sample]
    total_weight: Array  # [release]
    fleet_weight: Array  # [release]
    constants: Array  # [2, sample], of the total's density and of the fisheries'
    later_periods: Array  # [release], counted as without recaptures
    added_prediction: Array
    added_total: Array
    initial_loss: Names = static()  # by release
    chronic_loss: Names = static()
    overdispersion: Names = static()
    reporting: Names = static()  # by fishery
    decay: Names = static()
    is_logit: bool = static()

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series]) -> TagRecaptures:
        (series,) = group
        settings = spec.settings
        section = settings.tags
        assert section
        releases = spec.tables[RELEASES].frame
        names = list(releases["group"])
        samples = series.samples
        release = pd.Index(names).get_indexer(samples["group"])
        seasons = settings.calendar.count
        start = periods(releases, settings, spec.years)
        at_liberty = periods_at_liberty(settings, releases, spec.years)
        period = np.arange(at_liberty.max())
        pooled = period if section.last_period is None else np.minimum(period, section.last_period)
        year, season = np.divmod(start + np.minimum(period[:, None], at_liberty - 1), seasons)
        age = releases["age"].to_numpy(int) - spec.ages[0] + year - year[0]
        sample = np.searchsorted(release, np.arange(len(names))) + pooled[:, None]
        is_seen = (period[:, None] < at_liberty) & (spec.years[0] + year <= spec.peeled_after)
        cells = Groups.of(settings).cells
        sex, area = (
            releases.get(key, pd.Series("", releases.index)).to_numpy()[:, None] for key in ("sex", "area")
        )
        is_of_sex = (sex == "combined") | (sex == np.array(settings.sexes)[cells.along("sex")])
        observed = series.rows["observed"].to_numpy().reshape(len(samples), -1)
        factorials = log_factorial(observed.sum(axis=1))
        coefficient = log_factorial(observed.ravel()).reshape(observed.shape).sum(axis=1) - factorials
        later = np.zeros(len(names))
        if section.counts_later_periods and section.last_period is not None:
            later = np.maximum(section.last_period + 1.0 - np.maximum(at_liberty, section.mixing_periods), 0)

        def of_fisheries(key: str) -> Names:
            keys = (f"fleets.{name}.tag_reporting.{key}" for name in settings.fisheries)
            return tuple(key if key in spec.parameters else None for key in keys)

        return cls(
            series=StackedSeries.of(spec, group),
            liberty=_Liberty(
                year,
                season,
                np.minimum(age, len(spec.ages) - 1),
                1.0 * pooled,
                np.where(is_seen, sample, len(samples)),
            ),
            released=releases["released"].to_numpy(),
            is_tagged=1.0 * (is_of_sex & (area == np.array(settings.area_names)[cells.along("area")])),
            release=release,
            observed=observed,
            used=1.0 * samples["used"].to_numpy(),
            total_weight=np.array([section.weight_of(name, "total_weight") for name in names]),
            fleet_weight=np.array([section.weight_of(name, "fleet_weight") for name in names]),
            constants=np.stack([factorials, coefficient * (settings.objective.constants == "all")]),
            later_periods=later,
            added_prediction=np.array(section.added_prediction + _MIN_EXPECTED),
            added_total=np.array(section.added_total + _MIN_EXPECTED * observed.shape[1]),
            initial_loss=tuple(section.key_of(name, "initial_loss") for name in names),
            chronic_loss=tuple(section.key_of(name, "chronic_loss") for name in names),
            overdispersion=tuple(section.key_of(name, "overdispersion") for name in names),
            reporting=of_fisheries("rate"),
            decay=of_fisheries("decay"),
            is_logit=section.scale == "logit",
        )

    def _stated(self, values: Values, names: Names, otherwise: float, is_share: bool = False) -> Array:
        distinct = [name for name in dict.fromkeys(names) if name]
        stated = values.stack(distinct) if distinct else jnp.zeros(0)
        if is_share and self.is_logit:
            stated = jax.nn.sigmoid(stated)
        positions = np.array([distinct.index(name) if name else len(distinct) for name in names])
        return rows(jnp.append(stated, otherwise), positions)

    def _alive(self, values: Values, stock: Population, z: Array) -> Array:
        """The tagged fish at the start of each period, by [period, release, cell]."""
        liberty = self.liberty
        rates = stock.biology.rates
        cells = stock.dynamics.cells
        first = jax.tree.map(lambda by_period: by_period[:1], liberty)
        # Where the stock has no such fish, its cells share the tags equally.
        fish = self.is_tagged * (first.of(stock.years.seasons.numbers)[0] + TINY)
        kept = self.released * (1 - self._stated(values, self.initial_loss, 0.0, is_share=True))
        start = kept[:, None] * fish / fish.sum(axis=1, keepdims=True)
        if not stock.dynamics.schedule.transfers:
            return start * jnp.exp(z - jnp.cumsum(z, axis=0))
        movement = None if rates.movement is None else liberty.of(rates.movement)
        change = None
        if rates.sex_change is not None:
            transfers = stock.dynamics.schedule.transfers
            seasons = [step.season for step in transfers if isinstance(step, ChangeSex)]
            is_due = np.isin(np.arange(rates.mortality.shape[1]), seasons)[:, None, None]
            change = liberty.of(is_due * rates.sex_change[:, None])

        def one_period(alive: Array, period: tuple[Array, Array | None, Array | None]) -> tuple[Array, Array]:
            survival, changing, moving = period
            left = (alive * survival)[..., None]  # the fish of a release have one age
            left = left if changing is None else cells.changed(left, changing[..., None])
            left = left if moving is None else cells.moved(left, moving[..., None])
            return left[..., 0], alive

        by_period: tuple[Array, Array | None, Array | None] = (jnp.exp(-z), change, movement)
        return jax.lax.scan(one_period, start, by_period)[1]

    def _expected(self, values: Values, stock: Population) -> Array:
        """Reported recaptures by [sample, fishery]."""
        liberty = self.liberty
        durations = np.array(stock.dynamics.schedule.durations)
        loss = (
            self._stated(values, self.chronic_loss, 0.0, is_share=True) * rows(durations, liberty.season)
        )[..., None]
        z = liberty.of(stock.years.seasons.z) + loss
        m = liberty.of(stock.biology.rates.mortality) + loss
        exposed = self._alive(values, stock, z) * stock.dynamics.catch_equation.exposure(m, z)
        assert stock.retained is not None
        caught = jnp.sum(liberty.of(stock.retained) * exposed[:, :, None], axis=-1)
        caught *= stock.years.seasons.f[liberty.year, liberty.season]
        reporting = self._stated(values, self.reporting, 0.0, is_share=True)
        caught *= reporting * jnp.exp(liberty.pooled[:, None, None] * self._stated(values, self.decay, 0.0))
        return sums(caught.reshape(-1, caught.shape[-1]), liberty.sample.ravel(), len(self.used) + 1)[:-1]

    def compare(self, values: Values, stock: Population) -> Comparison:
        expected = self._expected(values, stock)
        total = expected.sum(axis=1) + self.added_total
        shares = (expected + self.added_prediction) / total[:, None]
        by_release = self._stated(values, self.overdispersion, 1.0)
        overdispersion = rows(by_release, self.release)
        count = self.observed.sum(axis=1)
        is_poisson = np.array([name is None for name in self.overdispersion])
        of_totals = jnp.where(
            rows(is_poisson, self.release),
            total - count * jnp.log(total),
            negative_binomial(count, total, overdispersion),
        )
        of_totals = self.used * rows(self.total_weight, self.release) * (of_totals + self.constants[0])
        of_fleets = self.constants[1] - jnp.sum(self.observed * jnp.log(shares), axis=1)
        of_fleets *= self.used * rows(self.fleet_weight, self.release)
        later = (self.later_periods * self.total_weight) @ negative_binomial(
            jnp.zeros(()), self.added_total, by_release
        )
        parts = {"totals": of_totals.sum() + later, "fleets": of_fleets.sum()}
        sd = jnp.sqrt(shares * total[:, None] * (1 + shares * (overdispersion[:, None] - 1)))
        return Comparison(
            negative_log_likelihood=(parts["totals"] + parts["fleets"])[None],
            by_sample=of_totals + of_fleets,
            expected=expected.ravel(),
            residual=((self.observed - expected) / sd).ravel(),
            sd=sd.ravel(),
            estimates={},
            parts=parts,
        )

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """Poisson counts about a mean that the whole sample's gamma variate multiplies."""
        expected = true.expected.reshape(self.observed.shape)
        excess = rows(self._stated(values, self.overdispersion, 1.0), self.release) - 1
        size = (expected.sum(axis=1) + _MIN_EXPECTED) / jnp.maximum(excess, _MIN_EXCESS)
        gamma_key, poisson_key = jax.random.split(key)
        factor = jax.random.gamma(gamma_key, size) / size
        return 1.0 * jax.random.poisson(poisson_key, factor[:, None] * expected).ravel()
