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
    from scal import methods, plots, rules
    from scal.advice.comparison import Comparison, compare
    from scal.advice.ensemble import Ensemble
    from scal.advice.estimates import Estimates
    from scal.advice.forecast import Forecast
    from scal.advice.risks import Risk
    from scal.advice.stochastic_msy import StochasticMSY
    from scal.advice.summaries import Projection, ReferencePoints
    from scal.advice.table import DecisionTable
    from scal.loop.life_history import LifeHistory
    from scal.loop.operating import OperatingModel
    from scal.loop.outcome import ClosedLoop
    from scal.loop.statistics import Statistic
    from scal.results.analysis import Analysis
    from scal.results.diagnostics import Diagnostics
    from scal.results.result import Bootstrap, Fit, Posterior
    from scal.results.storage import open_run
    from scal.spec.model import Model
    from scal.spec.problems import InputError
    from scal.tasks.advising import decision_table, project, reference_points, stochastic_msy
    from scal.tasks.bootstrapping import bootstrap
    from scal.tasks.diagnosing import diagnose
    from scal.tasks.fitting import evaluate, fit, fit_all
    from scal.tasks.forecasting import forecast
    from scal.tasks.loading import load
    from scal.tasks.log_density import log_density
    from scal.tasks.looping import mse, run_study
    from scal.tasks.sampling import sample
    from scal.tasks.saving import save
    from scal.tasks.simulating import simulate
    from scal.tasks.tuning import reweight

__all__ = [
    "Analysis",
    "Bootstrap",
    "ClosedLoop",
    "Comparison",
    "DecisionTable",
    "Diagnostics",
    "Ensemble",
    "Estimates",
    "Fit",
    "Forecast",
    "InputError",
    "LifeHistory",
    "Model",
    "OperatingModel",
    "Posterior",
    "Projection",
    "ReferencePoints",
    "Risk",
    "Statistic",
    "StochasticMSY",
    "bootstrap",
    "compare",
    "decision_table",
    "diagnose",
    "evaluate",
    "fit",
    "fit_all",
    "forecast",
    "load",
    "log_density",
    "methods",
    "mse",
    "open_run",
    "plots",
    "project",
    "reference_points",
    "reweight",
    "rules",
    "run_study",
    "sample",
    "save",
    "simulate",
    "stochastic_msy",
]

# Each name is imported on first use, so that checking a model or opening a run does not wait for JAX.
_MODULES = {
    "advice.comparison": ["Comparison", "compare"],
    "advice.ensemble": ["Ensemble"],
    "advice.estimates": ["Estimates"],
    "advice.forecast": ["Forecast"],
    "advice.risks": ["Risk"],
    "advice.stochastic_msy": ["StochasticMSY"],
    "advice.summaries": ["Projection", "ReferencePoints"],
    "advice.table": ["DecisionTable"],
    "loop.life_history": ["LifeHistory"],
    "loop.operating": ["OperatingModel"],
    "loop.outcome": ["ClosedLoop"],
    "loop.statistics": ["Statistic"],
    "results.analysis": ["Analysis"],
    "results.diagnostics": ["Diagnostics"],
    "results.result": ["Bootstrap", "Fit", "Posterior"],
    "results.storage": ["open_run"],
    "spec.model": ["Model"],
    "spec.problems": ["InputError"],
    "tasks.advising": ["decision_table", "project", "reference_points", "stochastic_msy"],
    "tasks.bootstrapping": ["bootstrap"],
    "tasks.diagnosing": ["diagnose"],
    "tasks.fitting": ["evaluate", "fit", "fit_all"],
    "tasks.forecasting": ["forecast"],
    "tasks.loading": ["load"],
    "tasks.log_density": ["log_density"],
    "tasks.looping": ["mse", "run_study"],
    "tasks.sampling": ["sample"],
    "tasks.saving": ["save"],
    "tasks.simulating": ["simulate"],
    "tasks.tuning": ["reweight"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name in ("methods", "plots", "rules"):
        return importlib.import_module(f"scal.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("scal-fisheries")
    if name not in _HOMES:
        raise AttributeError(f"module 'scal' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
