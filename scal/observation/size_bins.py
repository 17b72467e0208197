"""From the model's length bins to the bins of size compositions, which may be of body weight."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array, pytree, rows
from scal.observation.sampling import Population, Sampling
from scal.spec.bins import bin_edges, legal_share, rebinning, stepwise_rebinning
from scal.spec.model import Spec
from scal.spec.sampled import Sizes
from scal.spec.series import Series


def _per_fish(spec: Spec, section: Sizes, sex: str) -> np.ndarray:
    """By [length bin, size bin]: what one fish adds to the bin, in numbers or in body weight."""
    edges = bin_edges(spec.settings.stock.length_bins)
    midpoints = (edges[1:] + edges[:-1]) / 2
    if section.by == "weight":
        settings = spec.settings
        weight = settings.biologies[settings.sexes.index(sex) * len(settings.patterns)][1].weight
        assert weight and weight.coefficient.value and weight.exponent.value
        edges, midpoints = (weight.coefficient.value * x**weight.exponent.value for x in (edges, midpoints))
    omits = section.smaller_fish == "omitted"
    if spec.settings.size.binning == "stepwise":
        first = int(np.sum(edges[1:-1] < section.bins[0])) if omits else 0
        shares = np.pad(
            stepwise_rebinning(edges[first:], section.bins, splits_first=True), ((first, 0), (0, 0))
        )
    else:
        shares = rebinning(edges, section.bins)
        shares[:, 0] -= legal_share(edges, (-np.inf, section.bins[0])) if omits else 0.0
    if section.counts == "numbers":
        return shares
    # The fish of a length bin that is split have the middle weight of their part of it.
    middle = edges[:-1, None] + np.diff(edges)[:, None] * (
        1 - np.cumsum(shares[:, ::-1], axis=1)[:, ::-1] + shares / 2
    )
    return shares * np.where(shares == 1, midpoints[:, None], middle)


@pytree
class SizeBins:
    per_fish: Array  # [sex, length bin, binning, size bin], with 0 beyond a binning's last bin
    binning: Array  # [sample]; series with the same bins share one
    has_sex: Array  # [sex, sample, 1]

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series], samples: pd.DataFrame) -> SizeBins:
        """`samples` has a row for each sex of a sample."""
        sexes = spec.settings.sexes
        sections = {series.fleet: series.options for series in group}
        count = max(len(section.bins) for section in sections.values())
        per_fish = [
            [
                np.pad(_per_fish(spec, section, sex), ((0, 0), (0, count - len(section.bins))))
                for section in sections.values()
            ]
            for sex in sexes
        ]
        has_sex = np.array([samples["sex"].isin([sex, "combined"]) for sex in sexes])
        series = pd.Index(list(sections)).get_indexer(samples["fleet"])
        distinct, binning = np.unique(per_fish, axis=1, return_inverse=True)
        return cls(
            np.swapaxes(distinct, 1, 2), binning.ravel()[series].astype(np.int32), 1.0 * has_sex[..., None]
        )

    def predicted(self, sampling: Sampling, stock: Population) -> Array:
        """By [sample, size bin]."""
        at_length = self.has_sex * jnp.stack(
            [sampling.at_length(stock, jnp.array(sex)) for sex in range(len(self.has_sex))]
        )
        every = jnp.einsum("srl,slgb->rgb", at_length, self.per_fish)
        samples, binnings, bins = every.shape
        return rows(every.reshape(-1, bins), np.arange(samples) * binnings + self.binning)
