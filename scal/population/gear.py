"""What each fleet selects, retains and kills.

A fleet has one curve for each distinct combination of time blocks and size limits, not one for each year.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Values, pytree, static
from scal.population.curves import dome, logistic
from scal.population.schedule import Schedule, Sizes, joined
from scal.spec.entries import declared
from scal.spec.model import Spec
from scal.spec.section import dotted
from scal.spec.series import bin_edges, legal_share, limits_in

FORMS: Mapping[str, Callable[..., Array]] = {"logistic": logistic, "dome": dome}

# Stands for no size limit: infinity would turn the derivative of a retention curve into NaN.
_NO_LIMIT = 1e9

ByCurve = tuple[tuple[str, tuple[str, ...]], ...]
"""For each key of a section, the name of the parameter that holds its value in each curve."""


@pytree
class Curves:
    """Schedules by [curve, sex, ...]."""

    selectivity: Schedule
    retention: Schedule
    legal: Schedule
    discard_mortality: Array  # [curve, 1, 1]

    def sampled(self, partition: str) -> Schedule:
        if partition == "whole":
            return self.selectivity
        return self.selectivity * (self.retention if partition == "retained" else self.legal)


@pytree
class Gear:
    """One fleet."""

    limits: Array  # [curve, 2], least and greatest legal length
    legal: Array  # [curve, bin]
    form: str = static()
    by: str = static()
    normalise: str = static()
    selectivity: ByCurve = static()
    retention_by: str = static()
    retention: ByCurve = static()

    @classmethod
    def of(cls, spec: Spec, name: str) -> tuple[Gear, np.ndarray]:
        """The gear, and the number of its curve in each year."""
        fleet = spec.settings.fleets[name]
        paths = [path for path, _ in declared(fleet) if path[0] in ("selectivity", "retention")]
        yearly = [
            (
                limits_in(fleet.retention, year),
                *(spec.name_in_year(dotted(("fleets", name, *path)), year) for path in paths),
            )
            for year in spec.years
        ]
        distinct = list(dict.fromkeys(yearly))
        limits, *names = zip(*distinct, strict=True)

        def by_curve(section: str) -> ByCurve:
            return tuple(
                (str(path[1]), n) for path, n in zip(paths, names, strict=True) if path[0] == section
            )

        gear = cls(
            limits=np.clip(limits, -_NO_LIMIT, _NO_LIMIT),
            legal=np.array([legal_share(bin_edges(spec.settings), pair) for pair in limits]),
            form=fleet.selectivity.form,
            by=fleet.selectivity.by,
            normalise=fleet.selectivity.normalise,
            selectivity=by_curve("selectivity"),
            retention_by=fleet.retention.by if fleet.retention else "length",
            retention=by_curve("retention"),
        )
        return gear, np.array([distinct.index(year) for year in yearly])

    @property
    def parameter_names(self) -> set[str]:
        return {name for _, names in self.selectivity + self.retention for name in names}

    def curves(self, values: Values, sizes: Sizes) -> Curves:
        shape, kept = _look_up(self.selectivity, values), _look_up(self.retention, values)
        selectivity = sizes.schedule(self.by, lambda x: FORMS[self.form](x, **shape))
        if self.normalise == "ages":
            peak = jnp.max(sizes.at_age(selectivity), axis=-1, keepdims=True)
            selectivity = selectivity * Schedule(age=1 / jnp.maximum(peak, 1e-100))
        least, greatest = self.limits[:, :1, None], self.limits[:, 1:, None]
        legal = retention = Schedule(length=self.legal[:, None, :])
        if "width" in kept:
            retention = sizes.schedule(
                self.retention_by,
                lambda x: logistic(x, least, kept["width"]) * logistic(x, greatest, -kept["width"]),
            )
        elif self.retention_by == "mean_length":
            retention = sizes.schedule(
                "mean_length", lambda x: 1.0 * ((x >= least) & (x < greatest))
            )  # SL.14
        return Curves(selectivity, retention, legal, kept.get("discard_mortality", jnp.zeros_like(least)))


def _look_up(section: ByCurve, values: Values) -> dict[str, Array]:
    return {key: jnp.stack([values[name] for name in names])[:, None, None] for key, names in section}


def stacked(fleets: Sequence[Curves]) -> Curves:
    """Every fleet's curves, one fleet after another."""
    counts = [len(fleet.discard_mortality) for fleet in fleets]
    return Curves(
        selectivity=joined([fleet.selectivity for fleet in fleets], counts),
        retention=joined([fleet.retention for fleet in fleets], counts),
        legal=joined([fleet.legal for fleet in fleets], counts),
        discard_mortality=jnp.concatenate([fleet.discard_mortality for fleet in fleets]),
    )
