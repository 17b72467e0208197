"""From true ages to the ages that are read, in the bins of the data."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal import programs
from scal.arrays import Array, pytree, rows, static
from scal.observation.sampling import Population
from scal.population.curves import normal_shares
from scal.population.variation import Varying, states
from scal.spec.ageing import AgeingError
from scal.spec.entries import parameter_keys
from scal.spec.model import Spec

_FEW_DEFINITIONS = 8  # up to which one matrix product for them all is the quicker way
_MIN_SD = 1e-12  # an SD of 0 is a step


def _shares(cdf: str, z: Array) -> Array:
    return normal_shares(z, cdf)


def ageing_parameters(spec: Spec) -> dict[str, Varying]:
    """By name, for the model's years and the one after."""
    years = range(spec.years[0], spec.years.stop + 1)
    return {
        f"ageing_error.{name}.{key}": Varying.of(spec, f"ageing_error.{name}.{key}", years, "continued")
        for name, section in (spec.settings.ageing_error or {}).items()
        for key in parameter_keys(section)
    }


@pytree
class _FromParameters:
    """One definition, in each year in which its parameters differ."""

    years: Array
    name: str = static()
    keys: tuple[str, ...] = static()

    def mean_and_sd(self, stock: Population) -> tuple[Array, Array]:
        """By [year, age]."""
        by_key = {key: stock.values[f"ageing_error.{self.name}.{key}"] for key in self.keys}
        in_years = {
            key: rows(jnp.atleast_1d(value), self.years if value.ndim else 0 * self.years)[:, None]
            for key, value in by_key.items()
        }
        return AgeingError.mean_and_sd(stock.biology.mid_year.ages, **in_years)


@pytree
class Ageing:
    """Each sample names a definition of ageing error: the mean and SD of the read age, by true age."""

    probabilities: Array  # [true age, definition, bin], of the definitions that a table gives
    from_parameters: tuple[_FromParameters, ...]
    """The further definitions."""
    edges: Array  # between the bins
    definition: Array  # [sample]
    cdf: str = static()

    @classmethod
    def of(cls, spec: Spec, samples: pd.DataFrame, bins: Sequence[float] | None = None) -> Ageing:
        """`bins` are lower edges, by default those that the stock has for its data."""
        bins = bins or spec.settings.stock.sample_bins("age")
        cdf = spec.settings.objective.normal_cdf
        sections = spec.settings.ageing_error or {}
        given = samples["ageing_error"]
        definition, names = pd.factorize(given.where(~given.isin(sections), ""))
        exact = np.stack([np.array(spec.ages) + 0.5, np.zeros(len(spec.ages))], axis=1)

        def mean_and_sd(name: str) -> np.ndarray:
            frame = spec.tables["ageing_error"].frame
            return frame.loc[frame["name"] == name, ["mean", "sd"]].to_numpy()

        mean, sd = np.array([mean_and_sd(name) if name else exact for name in names]).T[..., None]
        z = (np.array(bins[1:]) - mean) / np.maximum(sd, _MIN_SD)
        shares = programs.call(_shares, z, static=(cdf,))
        from_parameters: list[_FromParameters] = []
        for name in (name for name in sections if (given == name).any()):
            keys = parameter_keys(sections[name])
            years = samples.loc[given == name, "year"].to_numpy()
            table = np.hstack(
                [states(spec, f"ageing_error.{name}.{key}", list(years), "continued") for key in keys]
            )
            _, first_use, state = np.unique(table, axis=0, return_index=True, return_inverse=True)
            earlier = len(names) + sum(len(part.years) for part in from_parameters)
            definition[(given == name).to_numpy()] = earlier + state.ravel()
            from_parameters.append(
                _FromParameters((years[first_use] - spec.years[0]).astype(np.int32), name, tuple(keys))
            )
        return cls(
            np.asarray(shares),
            tuple(from_parameters),
            np.array(bins[1:], float),
            definition.astype(np.int32),
            cdf,
        )

    def read(self, at_age: Array, stock: Population) -> Array:
        """From [sample, true age] to [sample, bin]."""
        probabilities = self.probabilities
        for part in self.from_parameters:
            mean, sd = (array.T[..., None] for array in part.mean_and_sd(stock))
            shares = normal_shares((self.edges - mean) / jnp.maximum(sd, _MIN_SD), self.cdf)
            probabilities = jnp.concatenate([probabilities, shares], axis=1)
        ages, definitions, bins = probabilities.shape
        if definitions > _FEW_DEFINITIONS:
            return jnp.einsum("ra,rab->rb", at_age, rows(probabilities.transpose(1, 0, 2), self.definition))
        every = (at_age @ probabilities.reshape(ages, -1)).reshape(-1, bins)
        return rows(every, np.arange(len(at_age)) * definitions + self.definition)
