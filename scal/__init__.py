"""scal: fisheries stock assessment on one differentiable engine.

model = scal.load("atlantic-halibut")
fit = scal.fit(model)
posterior = scal.sample(fit)
scal.decision_table(posterior, catch=[2000, 2500, 3000])
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scal import plots, rules
    from scal.advice.ensemble import Ensemble
    from scal.advice.estimates import Estimates
    from scal.advice.risks import Risk
    from scal.advice.summaries import Projection, ReferencePoints
    from scal.advice.table import DecisionTable
    from scal.results.result import Fit, Posterior
    from scal.results.storage import open_run
    from scal.spec.model import Model
    from scal.spec.problems import InputError
    from scal.tasks.advising import decision_table, project, reference_points
    from scal.tasks.fitting import evaluate, fit
    from scal.tasks.loading import load
    from scal.tasks.sampling import sample
    from scal.tasks.saving import save
    from scal.tasks.simulating import simulate

__all__ = [
    "DecisionTable",
    "Ensemble",
    "Estimates",
    "Fit",
    "InputError",
    "Model",
    "Posterior",
    "Projection",
    "ReferencePoints",
    "Risk",
    "decision_table",
    "evaluate",
    "fit",
    "load",
    "open_run",
    "plots",
    "project",
    "reference_points",
    "rules",
    "sample",
    "save",
    "simulate",
]

# Each name is imported on first use, so that checking a model or opening a run does not wait for JAX.
_HOMES = {
    "DecisionTable": "advice.table",
    "Ensemble": "advice.ensemble",
    "Estimates": "advice.estimates",
    "Projection": "advice.summaries",
    "ReferencePoints": "advice.summaries",
    "Risk": "advice.risks",
    "decision_table": "tasks.advising",
    "project": "tasks.advising",
    "reference_points": "tasks.advising",
    "Fit": "results.result",
    "InputError": "spec.problems",
    "Model": "spec.model",
    "Posterior": "results.result",
    "evaluate": "tasks.fitting",
    "fit": "tasks.fitting",
    "load": "tasks.loading",
    "open_run": "results.storage",
    "sample": "tasks.sampling",
    "save": "tasks.saving",
    "simulate": "tasks.simulating",
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "rules"):
        return importlib.import_module(f"scal.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("scal-fisheries")
    if name not in _HOMES:
        raise AttributeError(f"module 'scal' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
