"""Expected recruitment in the years after the model's last."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.engine.averages import regime_of, year_weights
from scal.engine.later_years import fixed_deviations, years_of_change
from scal.population.late_expectation import LateExpectation
from scal.population.recruitment import AnnualRecruitment, RecruitmentSeries, of_curve, varying_names
from scal.population.variation import Varying, states
from scal.spec.dates import afterwards_of, later_years
from scal.spec.model import Spec
from scal.spec.periods import Years
from scal.values import Values


@pytree
class LaterRecruitment:
    """What recruits deviate from in each later year."""

    parameters: dict[str, Varying]
    regime: Array | None
    """The weights of the years whose mean parameters are taken in their place."""
    late: LateExpectation | None
    deviations: Array  # [later year]
    biology_year: Array  # [later year]
    """The later year whose unfished spawners per recruit scale the curve, or -1 for the last year's scale."""
    count: int = static()

    @classmethod
    def of(cls, spec: Spec) -> LaterRecruitment:
        setting = spec.settings.projection.regime
        is_averaged = isinstance(setting, Years)
        afterwards = afterwards_of(setting)
        names = varying_names(spec)
        years = later_years(spec)
        late = spec.settings.recruitment.late_expectation
        has_late = late is not None and (late.basis == "curve" or not is_averaged)
        given = fixed_deviations(spec)
        deviations = np.array([given.get(year, 0.0) for year in years])
        tables = [deviations, *jax.tree.leaves(LateExpectation.of(spec, years) if has_late else None)]
        if not is_averaged:
            tables += [states(spec, name, years, afterwards) for name in names.values()]
        changes = [year for table in tables for year in years_of_change(years, table)]
        years = range(years[0], max(changes, default=years[0]) + 1)
        from_last_year = [spec.years[-1], *years]
        curve_states = np.hstack(
            [states(spec, names[key], from_last_year, afterwards) for key in names if key != "regime"]
        )
        is_changed = np.any(curve_states[1:] != curve_states[:-1], axis=1) & (not is_averaged)
        return cls(
            parameters={key: Varying.of(spec, name, years, afterwards) for key, name in names.items()},
            regime=year_weights(spec, setting) if isinstance(setting, Years) else None,
            late=LateExpectation.of(spec, years) if has_late else None,
            deviations=deviations[: len(years)],
            biology_year=np.maximum.accumulate(np.where(is_changed, np.arange(len(years)), -1)),
            count=len(years),
        )

    def annual(
        self, values: Values, past: RecruitmentSeries, unfished_per_recruit: Array
    ) -> AnnualRecruitment:
        """By [later year], from the unfished spawning output per recruit under the later years' biology."""
        if self.regime is None:
            yearly = {key: parameter.at(values) for key, parameter in self.parameters.items()}
            later = rows(unfished_per_recruit, jnp.clip(self.biology_year, 0, len(unfished_per_recruit) - 1))
            scale = jnp.where(self.biology_year < 0, past.usual.unfished_per_recruit[-1], later)
            curve = dataclasses.replace(
                past.unfished,
                unfished_recruits=yearly["unfished"],
                unfished_per_recruit=scale,
                parameters=of_curve(yearly),
            )
            regime = yearly.get("regime", jnp.zeros(()))
        else:
            curve, regime = regime_of(past, self.regime)
        curve, regime = jax.tree.map(lambda array: jnp.broadcast_to(array, self.count), (curve, regime))
        expected = AnnualRecruitment.expected(curve, regime, self.late, past.unfished.unfished_recruits)
        return expected.with_deviations(self.deviations)
