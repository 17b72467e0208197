"""scal: fisheries stock assessment on one differentiable engine.

model = scal.load("atlantic-halibut")
fit = scal.fit(model)
posterior = scal.sample(fit)
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scal import plots
    from scal.results.result import Fit, Posterior
    from scal.spec.model import Model
    from scal.spec.problems import InputError
    from scal.tasks.fitting import evaluate, fit
    from scal.tasks.loading import load
    from scal.tasks.sampling import sample
    from scal.tasks.saving import open_run, save
    from scal.tasks.simulating import simulate

__all__ = [
    "Fit",
    "InputError",
    "Model",
    "Posterior",
    "evaluate",
    "fit",
    "load",
    "open_run",
    "plots",
    "sample",
    "save",
    "simulate",
]

# Each name is imported on first use, so that checking a model or opening a run does not wait for JAX.
_HOMES = {
    "Fit": "results.result",
    "InputError": "spec.problems",
    "Model": "spec.model",
    "Posterior": "results.result",
    "evaluate": "tasks.fitting",
    "fit": "tasks.fitting",
    "load": "tasks.loading",
    "open_run": "tasks.saving",
    "sample": "tasks.sampling",
    "save": "tasks.saving",
    "simulate": "tasks.simulating",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("scal.plots")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("scal-fisheries")
    if name not in _HOMES:
        raise AttributeError(f"module 'scal' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
