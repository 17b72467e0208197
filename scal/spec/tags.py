"""The model file's tagging."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt

from scal.spec.likelihoods.base import Likelihood
from scal.spec.parameter import Parameter
from scal.spec.section import Section

RELEASES = "tag_releases"
RECAPTURES = "tag_recaptures"


@dataclass(frozen=True)
class Recaptures(Likelihood):
    """A period's total is negative binomial, and its split among the fisheries is multinomial."""

    name: str = "negative_binomial"


class ReleaseGroup(Section):
    """A key that is left out takes its value from [tags]."""

    initial_loss: Parameter | None = None
    chronic_loss: Parameter | None = None
    overdispersion: Parameter | None = None
    total_weight: NonNegativeFloat | None = None
    fleet_weight: NonNegativeFloat | None = None


class Tags(ReleaseGroup):
    """A period is a season at liberty, counted from 0 for that of the release."""

    mixing_periods: NonNegativeInt = 0
    last_period: NonNegativeInt | None = None
    """Later recaptures are pooled with those of this period."""
    last_year: int | None = None
    """Of the recaptures, if that is before the model's."""
    scale: Literal["value", "logit"] = "value"
    """Of the losses and the reporting rates."""
    added_prediction: NonNegativeFloat = 0.0
    added_total: NonNegativeFloat = 0.0
    counts_later_periods: bool = False
    """Whether periods after the last year count as periods without recaptures, up to `last_period`."""
    groups: dict[str, ReleaseGroup] | None = None

    def key_of(self, group: str, key: str) -> str | None:
        """The dotted key that gives a group this parameter."""
        if getattr((self.groups or {}).get(group), key, None) is not None:
            return f"tags.groups.{group}.{key}"
        return None if getattr(self, key) is None else f"tags.{key}"

    def weight_of(self, group: str, key: str) -> float:
        given = (getattr((self.groups or {}).get(group), key, None), getattr(self, key), 1.0)
        return next(weight for weight in given if weight is not None)
