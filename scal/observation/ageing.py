"""From true ages to the ages that are read, in the bins of the data."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal import programs
from scal.arrays import Array, pytree, rows
from scal.population.curves import normal_shares
from scal.spec.model import Spec

_FEW_DEFINITIONS = 8  # up to which one matrix product for them all is the quicker way
_MIN_SD = 1e-12  # an SD of 0 is a step


def _shares(cdf: str, z: Array) -> Array:
    return normal_shares(z, cdf)


@pytree
class Ageing:
    """Each sample names a definition of ageing error: the mean and SD of the read age, by true age."""

    probabilities: Array  # [true age, definition, bin]
    definition: Array  # [sample]

    @classmethod
    def of(cls, spec: Spec, samples: pd.DataFrame, bins: Sequence[float] | None = None) -> Ageing:
        """`bins` are lower edges, by default those that the stock has for its data."""
        bins = bins or spec.settings.stock.sample_bins("age")
        definition, names = pd.factorize(samples["ageing_error"])
        exact = np.stack([np.array(spec.ages) + 0.5, np.zeros(len(spec.ages))], axis=1)

        def mean_and_sd(name: str) -> np.ndarray:
            frame = spec.tables["ageing_error"].frame
            return frame.loc[frame["name"] == name, ["mean", "sd"]].to_numpy()

        mean, sd = np.array([mean_and_sd(name) if name else exact for name in names]).T[..., None]
        z = (np.array(bins[1:]) - mean) / np.maximum(sd, _MIN_SD)
        shares = programs.call(_shares, z, static=(spec.settings.objective.normal_cdf,))
        return cls(np.asarray(shares), definition.astype(np.int32))

    def read(self, at_age: Array) -> Array:
        """From [sample, true age] to [sample, bin]."""
        ages, definitions, bins = self.probabilities.shape
        if definitions > _FEW_DEFINITIONS:
            return jnp.einsum(
                "ra,rab->rb", at_age, rows(self.probabilities.transpose(1, 0, 2), self.definition)
            )
        every = (at_age @ self.probabilities.reshape(ages, -1)).reshape(-1, bins)
        return rows(every, np.arange(len(at_age)) * definitions + self.definition)
