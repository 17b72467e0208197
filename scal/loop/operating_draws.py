"""The replicates of an operating model."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from scal.advice.ensemble import Ensemble
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.errors import ErrorModel
from scal.advice.status import RuleReferences
from scal.advice.trajectory import Trajectory
from scal.loop.life_history import LifeHistory
from scal.loop.operating import OperatingModel
from scal.loop.running import Paths, recorded_names
from scal.results.result import fit_of

_SAMPLE_TABLES = (
    "length_compositions",
    "age_compositions",
    "size_compositions",
    "proportion_female",
    "mean_sizes",
    "size_at_age",
)


class OperatingDraws:
    """An operating model with its replicates drawn from the `ensemble` of its runs.

    Procedures know its reference points and catchabilities only as summaries over all replicates.
    """

    def __init__(self, model: OperatingModel, ensemble: Ensemble, replicates: int, seed: int) -> None:
        self._is_fitted = any(fit_of(run).optimised for run in ensemble._runs.values())
        at_optimum = model._parameters == "optimum" if model._parameters else not self._is_fitted
        self.draws = EnsembleDraws(ensemble, model._settings, replicates, seed, False, at_optimum)
        self.simulated = [
            name for name in ensemble.simulated if self._is_fitted or name not in _SAMPLE_TABLES
        ]
        self._errors = ErrorModel(
            **model._errors, starts_in_equilibrium=isinstance(model._source, LifeHistory)
        )

    def starts(self) -> list[Trajectory]:
        """Each member's replicates in the first year of the procedures."""
        return [self._started(trajectory) for trajectory in self.draws.interim.trajectories]

    def _started(self, trajectory: Trajectory) -> Trajectory:
        references = RuleReferences(
            point=lambda name: np.full(trajectory.member.count, self._quantile(name, 0.5)),
            quantile=self._quantile,
            catchability={fleet: self._median_catchability(fleet) for fleet in trajectory.member.surveys},
        )
        return dataclasses.replace(trajectory, references=references, errors=self._errors)

    def _quantile(self, name: str, chance: float) -> float:
        values = self.draws.point(name)
        return float(np.quantile(values, chance, weights=self.draws.weights, method="inverted_cdf"))

    def _median_catchability(self, fleet: str) -> float:
        surveys = [member.surveys[fleet] for member in self.draws.members if fleet in member.surveys]
        return float(np.median(np.concatenate([survey.catchability for survey in surveys])))

    def labelled(self, by_member: Sequence[Paths]) -> xr.Dataset:
        """The quantities that all members have, by replicate and year."""
        variables = {
            name: (("draw", "year"), np.concatenate([paths[name] for paths in by_member]))
            for name in recorded_names(by_member[0])
            if all(name in paths for paths in by_member)
        }
        years = self.draws.first_year + np.arange(by_member[0]["catch"].shape[1])
        units = {
            name: self.draws.ensemble._unit_of(name.partition(".")[0])
            for name in recorded_names(by_member[0])
        }
        return self.draws.labelled(variables, year=years).rename(draw="replicate").assign_attrs(units)

    def notes(self) -> list[str]:
        """A model that is run at given values has nothing to converge, and does not depend on its samples."""
        uses_msy = self.draws.uses_msy
        notes = self.draws.notes(projected=True)
        if uses_msy:
            notes += self.draws.msy_notes()
        if self._is_fitted:
            return notes
        irrelevant = ("NOT CONVERGED",) if self.simulated else ("NOT CONVERGED", "SIMULATED DATA")
        return [note for note in notes if not note.startswith(irrelevant)]
