"""The vector of estimated parameters, on their working scales, and their priors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jax.scipy.special import gammaln

from scal.arrays import Array, Values, pytree, static
from scal.spec.entries import Entry

# A density that is infinite or zero at the end of its range is taken this share of the range inside it.
_EDGE = 1e-12


@dataclass(frozen=True)
class Free:
    """The estimated parameters, one element each. The working scale is the log or the value itself."""

    labels: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    phase: np.ndarray
    on_log_scale: np.ndarray
    prior_on_log_scale: np.ndarray
    """Whether the objective is a density of the log. Without a prior it is flat on the working scale."""
    is_abundance: np.ndarray
    """Whether this is a log deviation of a number of fish."""
    level: np.ndarray
    """The position of the log level that such a deviation is added to, or -1."""

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> Free:
        pairs = [(entry, value) for entry in entries if entry.estimate for value in entry.values]
        logged = np.array([entry.on_log_scale for entry, _ in pairs], dtype=bool)
        natural = np.array([(value, *entry.bounds) for entry, value in pairs]).reshape(-1, 3).T
        start, lower, upper = _working(natural, logged)
        labels = tuple(label for entry in entries if entry.estimate for label in entry.labels)
        levels = {label: position for position, label in enumerate(labels) if logged[position]}
        return cls(
            labels=labels,
            start=start,
            lower=lower,
            upper=upper,
            phase=np.array([entry.phase for entry, _ in pairs], dtype=int),
            on_log_scale=logged,
            prior_on_log_scale=np.array(
                [e.prior.distribution == "lognormal" if e.prior else e.on_log_scale for e, _ in pairs],
                dtype=bool,
            ),
            is_abundance=np.array([entry.multiplies is not None for entry, _ in pairs], dtype=bool),
            level=np.array([levels.get(entry.multiplies or "", -1) for entry, _ in pairs], dtype=int),
        )

    def natural(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(self.on_log_scale, np.exp(x), x)

    def working(self, values: np.ndarray) -> np.ndarray:
        return _working(values, self.on_log_scale)


def _working(values: np.ndarray, on_log_scale: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(on_log_scale, np.log(values), values)


@pytree
class Priors:
    """All priors of one family."""

    position: Array  # in the vector of estimated parameters
    centre: Array
    sd: Array
    lower: Array
    upper: Array
    distribution: str = static()

    def log_density(self, natural: Array) -> Array:
        value, centre, sd = natural[self.position], self.centre, self.sd
        if self.distribution == "normal":
            return stats.norm.logpdf(value, centre, sd)
        if self.distribution == "lognormal":
            return stats.norm.logpdf(jnp.log(value), jnp.log(centre), sd)
        if self.distribution == "gamma":
            return stats.gamma.logpdf(value + _EDGE * centre, (centre / sd) ** 2, scale=sd**2 / centre)
        # The note under Table 4 of Cox et al., for any range.
        span = self.upper - self.lower
        mean, share = (centre - self.lower) / span, (value - self.lower) / span
        concentration = mean * (1 - mean) * (span / sd) ** 2 - 1
        inside = _EDGE + (1 - 2 * _EDGE) * share
        a, b = mean * concentration, (1 - mean) * concentration
        log_area = gammaln(a) + gammaln(b) - gammaln(a + b) + jnp.log(span)  # JAX's betaln is off by 1e-6
        return (a - 1) * jnp.log(inside) + (b - 1) * jnp.log1p(-inside) - log_area


@pytree
class Packing:
    """Turns the vector of estimated parameters into every parameter by name."""

    fixed: Array
    on_log_scale: Array
    priors: tuple[Priors, ...]
    places: tuple[tuple[str, bool, int, int | None], ...] = static()
    """Name, whether estimated, offset in its vector, and length (None for a single number)."""

    @classmethod
    def of(cls, entries: Sequence[Entry], copies: Mapping[str, str]) -> Packing:
        places, offsets = {}, {True: 0, False: 0}
        families: dict[str, list[tuple[float, ...]]] = {}
        for entry in entries:
            offset = offsets[entry.estimate]
            places[entry.name] = (entry.estimate, offset, len(entry.values) if entry.axis else None)
            offsets[entry.estimate] += len(entry.values)
            if entry.estimate and entry.prior:
                ends = [end if math.isfinite(end) else 0.0 for end in entry.beta_range]
                row = (offset, entry.prior.centre, entry.prior.sd, *ends)
                families.setdefault(entry.prior.distribution, []).append(row)
        places |= {copy: places[source] for copy, source in copies.items()}
        columns = {family: np.array(rows).T for family, rows in families.items()}
        return cls(
            fixed=np.array([value for entry in entries if not entry.estimate for value in entry.values]),
            on_log_scale=Free.of(entries).on_log_scale,
            priors=tuple(
                Priors(c[0].astype(int), c[1], c[2], c[3], c[4], name) for name, c in columns.items()
            ),
            places=tuple((name, *place) for name, place in places.items()),
        )

    def natural(self, x: Array) -> Array:
        return jnp.where(self.on_log_scale, jnp.exp(jnp.where(self.on_log_scale, x, 0.0)), x)

    def values(self, x: Array) -> Values:
        return self.fixed_values() | self._by_name(self.natural(x), estimated=True)

    def fixed_values(self) -> dict[str, Array]:
        return self._by_name(self.fixed, estimated=False)

    def _by_name(self, vector: Array, estimated: bool) -> dict[str, Array]:
        return {
            name: vector[offset if length is None else slice(offset, offset + length)]
            for name, is_estimated, offset, length in self.places
            if is_estimated == estimated
        }

    def prior_score(self, x: Array) -> Array:
        return -sum((jnp.sum(family.log_density(self.natural(x))) for family in self.priors), jnp.zeros(()))
