"""The vector of estimated parameters, on their working scales."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.inference.priors import SOFT_BOUNDS, Priors
from scal.spec.entries import Entry, Link
from scal.spec.prior import ObjectiveSettings
from scal.values import Place, Values

Spans = tuple[tuple[int, int], ...]

# SDs, in multiples of `Free.large_change`, of a parameter that the data barely determine, or do not.
VAGUE = 2.0
FLAT = 10.0
_DISPERSIONS = frozenset(
    {
        "sd",
        "extra_sd",
        "variance_power",
        "correlation",
        "autocorrelation",
        "age_correlation",
        "year_correlation",
    }
)


@dataclass(frozen=True)
class Free:
    """The estimated parameters, one element each. The working scale is the log or the value itself."""

    labels: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    phase: np.ndarray
    on_log_scale: np.ndarray
    is_log: np.ndarray
    """Whether the working value is a log: by its scale, or as the model file states it."""
    stands_for: np.ndarray
    """As in `Entry`."""
    prior_on_log_scale: np.ndarray
    """Whether the objective is a density of the log. Without a prior it is flat on the working scale."""
    is_abundance: np.ndarray
    """Whether this is a log deviation of a number of fish."""
    level: np.ndarray
    """The position of the log level that such a deviation is added to, or -1."""
    centred: Spans
    """The start and stop of each series that sums to zero."""
    is_random: np.ndarray
    is_state: np.ndarray
    year: np.ndarray
    """That of an element of a series by year, and otherwise NaN."""
    is_hyperparameter: np.ndarray
    """Whether this is the SD or the correlation of a random series."""
    is_dispersion: np.ndarray
    """Whether this shapes the variance of any errors, of process or of observation."""
    held: np.ndarray
    """The working value that the model sees in place of this element, or NaN."""

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> Free:
        estimated = [entry for entry in entries if entry.estimate]
        elements = [entry for entry in estimated for _ in entry.values]
        on_log_scale = np.array([entry.on_log_scale for entry in elements], dtype=bool)
        natural = np.array([(value, *entry.bounds) for entry in estimated for value in entry.values])
        start, lower, upper = _working(natural.reshape(-1, 3).T, on_log_scale)
        labels = tuple(label for entry in estimated for label in entry.labels)
        is_log = on_log_scale | np.array([entry.is_log for entry in elements], dtype=bool)
        levels = {label: position for position, label in enumerate(labels) if is_log[position]}
        spans = itertools.pairwise(
            itertools.accumulate((len(entry.values) for entry in estimated), initial=0)
        )
        hyperparameters = tuple(name for entry in estimated if entry.random for name in entry.spread)
        return cls(
            labels=labels,
            start=start,
            lower=lower,
            upper=upper,
            phase=np.array([entry.phase for entry in elements], dtype=int),
            on_log_scale=on_log_scale,
            is_log=is_log,
            stands_for=np.array([entry.stands_for for entry in elements], dtype=str),
            prior_on_log_scale=np.array(
                [
                    entry.prior.is_density_of_log
                    if entry.prior
                    else entry.on_log_scale and not entry.is_flat_on_value
                    for entry in elements
                ],
                dtype=bool,
            ),
            is_abundance=np.array([entry.multiplies is not None for entry in elements], dtype=bool),
            level=np.array([levels.get(entry.multiplies or "", -1) for entry in elements], dtype=int),
            centred=tuple(span for entry, span in zip(estimated, spans, strict=True) if entry.sums_to_zero),
            is_random=np.array(
                [
                    entry.random and n >= entry.first_random
                    for entry in estimated
                    for n in range(len(entry.values))
                ],
                dtype=bool,
            ),
            is_state=np.array([entry.is_state for entry in elements], dtype=bool),
            year=np.array(
                [
                    year if entry.axis == "year" else np.nan
                    for entry in estimated
                    for year in entry.coordinates or [np.nan]
                ],
                dtype=float,
            ),
            is_hyperparameter=np.array([label.startswith(hyperparameters) for label in labels], dtype=bool),
            is_dispersion=np.array(
                [not _DISPERSIONS.isdisjoint(entry.path) for entry in elements], dtype=bool
            ),
            held=np.full(len(labels), np.nan),
        )

    def only(self, chosen: np.ndarray) -> Free:
        """These parameters alone. A series that sums to zero must be chosen whole, or not at all."""
        position = np.cumsum(chosen) - 1
        arrays = {name: value[chosen] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        arrays["level"] = np.where(self.level >= 0, position[self.level], -1)[chosen]
        spans = ((position[start], position[stop - 1] + 1) for start, stop in self.centred if chosen[start])
        return Free(tuple(itertools.compress(self.labels, chosen)), centred=tuple(spans), **arrays)

    def centre(self, x: np.ndarray) -> np.ndarray:
        """[..., parameter] as the model sees it: with held values, and centred series that sum to zero."""
        is_free = np.isnan(self.held)
        x = np.where(is_free, x, self.held)
        for start, stop in self.centred:
            varies = is_free[start:stop]
            total = x[..., start:stop].sum(axis=-1, keepdims=True)
            x[..., start:stop] -= varies * total / max(varies.sum(), 1)
        return x

    def large_change(self, x: np.ndarray) -> np.ndarray:
        """What an SD is judged against: 1 for a log; else the value, but at least 1 and at most its range."""
        return np.where(self.is_log, 1.0, np.minimum(np.maximum(np.abs(x), 1.0), self.upper - self.lower))

    def natural(self, x: np.ndarray) -> np.ndarray:
        return self.uncentred(self.centre(x))

    def uncentred(self, x: np.ndarray) -> np.ndarray:
        """Each on its natural scale, apart from the others, as the limits of intervals must be."""
        with np.errstate(over="ignore"):
            return np.where(self.on_log_scale, np.exp(x), x)

    def working(self, values: np.ndarray) -> np.ndarray:
        return _working(values, self.on_log_scale)


def _working(values: np.ndarray, on_log_scale: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(on_log_scale, np.log(values), values)


def log_change_of_scale(x: Array, on_log_scale: Array, prior_on_log_scale: Array) -> Array:
    """By parameter, the log Jacobian that makes exp(-objective) a density of the working values `x`.

    A prior may be a density of the value where the working scale is its log, or the reverse.
    """
    to_log = jnp.where(on_log_scale & ~prior_on_log_scale, x, 0.0)
    from_log = jnp.log(jnp.where(prior_on_log_scale & ~on_log_scale, x, 1.0))
    return to_log - from_log


@pytree
class Packing:
    """Turns the vector of estimated parameters into every parameter by name."""

    fixed: Array
    on_log_scale: Array
    held: Array
    """As in `Free`. Holding a parameter in this way changes no shape, and so costs no compilation."""
    priors: dict[str, tuple[Priors, ...]]
    """By term. Positions count the estimated parameters but for states, and then the fixed ones."""
    places: tuple[tuple[str, Place], ...] = static()
    links: tuple[tuple[str, Link], ...] = static()
    centred: Spans = static()
    state_count: int = static(0)
    """The states come last, and are their own working values."""
    states: Array | None = None
    """In place of those of `x`. A derivative in these alone then passes over the other parameters."""

    @classmethod
    def of(cls, entries: Sequence[Entry], links: Mapping[str, Link], settings: ObjectiveSettings) -> Packing:
        free = Free.of(entries)
        places = {}
        offsets = {True: 0, False: 0}  # by whether the parameter is estimated
        priors = []
        soft_bounds = []
        for entry in entries:
            offset = offsets[entry.estimate]
            places[entry.name] = (entry.estimate, offset, len(entry.values) if entry.axis else None)
            offsets[entry.estimate] += len(entry.values)
            position = offset if entry.estimate else offset + int(np.sum(~free.is_state))
            if entry.prior and (entry.estimate or settings.fixed_priors):
                priors.append((position, entry.prior))
            if entry.soft_bounds:
                soft_bounds.append((position, SOFT_BOUNDS.over(entry.soft_bounds)))
        terms = {"priors": Priors.families(priors, settings)}
        if soft_bounds:
            terms["soft_bounds"] = Priors.families(soft_bounds, ObjectiveSettings(constants="none"))
        return cls(
            fixed=np.array([value for entry in entries if not entry.estimate for value in entry.values]),
            on_log_scale=free.on_log_scale,
            held=free.held,
            priors=terms,
            places=tuple(places.items()),
            links=tuple(links.items()),
            centred=free.centred,
            state_count=int(free.is_state.sum()),
        )

    def natural(self, x: Array) -> Array:
        """Of the parameters before the states."""
        held, x, on_log_scale = (self._before_states(part) for part in (self.held, x, self.on_log_scale))
        is_free = jnp.isnan(held)
        x = jnp.where(is_free, x, held)
        for start, stop in self.centred:
            varies = is_free[start:stop]
            x = x.at[start:stop].add(varies * -jnp.sum(x[start:stop]) / jnp.maximum(varies.sum(), 1))
        return jnp.where(on_log_scale, jnp.exp(jnp.where(on_log_scale, x, 0.0)), x)

    def _before_states(self, by_parameter: Array) -> Array:
        return by_parameter[: -self.state_count] if self.state_count else by_parameter

    def _states(self, x: Array) -> tuple[Array, Array]:
        """As they are given, and as the model sees them."""
        given = x[-self.state_count :] if self.states is None else self.states
        held = self.held[-self.state_count :]
        return given, jnp.where(jnp.isnan(held), given, held)

    def values(self, x: Array) -> Values:
        states = self._states(x)[1] if self.state_count else None
        return Values(self.natural(x), self.fixed, dict(self.places), dict(self.links), states=states)

    def fixed_values(self) -> Values:
        return Values(None, self.fixed, dict(self.places), dict(self.links))

    def prior_terms(self, x: Array) -> dict[str, Array]:
        all_values = jnp.append(self.natural(x), self.fixed)
        return {
            name: sum((family.negative_log_density(all_values) for family in families), jnp.zeros(()))
            for name, families in self.priors.items()
        }

    def redundancy_penalty(self, x: Array) -> Array:
        """A normal density for what the model does not depend on: a held element, or a centred series' mean.

        It is 0 at an optimum, and leaves the posterior of everything else as it is.
        """
        held = self._before_states(self.held)
        is_free = jnp.isnan(held)
        total = jnp.sum(jnp.where(is_free, 0.0, self._before_states(x) - jnp.nan_to_num(held)) ** 2) / 2
        if self.state_count:
            total += jnp.sum(jnp.subtract(*self._states(x)) ** 2) / 2
        for start, stop in self.centred:
            series = jnp.where(is_free, self._before_states(x), held)[start:stop]
            total += jnp.sum(series) ** 2 / (2 * (stop - start))
        return total
