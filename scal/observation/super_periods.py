"""Samples that stand for several years or dates, whose prediction is a weighted mean."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.arrays import Array, pytree, static, sums
from scal.spec.model import Spec
from scal.spec.series import dated


@pytree
class SuperPeriods:
    """A member is one year and timing of a sample. A sample without a super-period is its only member."""

    sample: Array | None  # [member]; None if no sample has a super-period
    weight: Array | None  # [member], summing to 1 over each sample's
    count: int = static()

    @classmethod
    def of(cls, spec: Spec, samples: pd.DataFrame) -> tuple[SuperPeriods, pd.DataFrame]:
        """A row for each member, with its `sample_position` and its `member` number in that sample."""
        samples = samples.assign(sample_position=np.arange(len(samples)), member=0)
        if not samples["super_period"].any():
            return cls(None, None, len(samples)), samples
        periods = spec.tables["super_periods"].frame.reindex(
            columns=["name", "year", "season", "timing", "weight"]
        )
        by_name = periods.groupby("name")
        periods = periods.assign(
            weight=periods["weight"] / by_name["weight"].transform("sum"), member=by_name.cumcount()
        )
        members = samples.merge(
            periods.add_prefix("period_"), "left", left_on="super_period", right_on="period_name"
        )
        own_timing = members["timing"]
        members = members.assign(
            year=members["period_year"].fillna(members["year"]).astype(int),
            season=members["period_season"].where(members["period_name"].notna(), members["season"]),
            timing=members["period_timing"],
            member=members["period_member"].fillna(0).astype(int),
        )
        members = dated(members, spec.settings.calendar, own_timing)
        weight = members["period_weight"].fillna(1.0).to_numpy()
        return cls(members["sample_position"].to_numpy(np.int32), weight, len(samples)), members

    def mean(self, by_member: Array) -> Array:
        """From [member, ...] to [sample, ...]."""
        if self.sample is None or self.weight is None:
            return by_member
        return sums((self.weight * by_member.T).T, self.sample, self.count)
