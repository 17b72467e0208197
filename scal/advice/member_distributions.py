"""The distribution of a series in one member of an ensemble: its marginals and covariance."""

from __future__ import annotations

from typing import TypeAlias

import pandas as pd

from scal.advice.estimates import Estimates
from scal.advice.mixture import Marginals
from scal.results.result import Fit, Posterior, biomass_name, variable_name
from scal.spec.problems import InputError, Problem

MemberResult: TypeAlias = Fit | Posterior | Estimates


def _series_name(run: Fit | Posterior, quantity: str) -> str:
    """The run's name for the quantity: a production model's biomass is used as spawning biomass."""
    return biomass_name(run.model) if quantity == "spawning_biomass" else quantity


def _draws(posterior: Posterior, quantity: str) -> pd.DataFrame:
    variable = posterior.draws[variable_name(quantity)]
    table = pd.DataFrame(
        variable.to_numpy().reshape(-1, variable.sizes["year"]), columns=variable["year"].to_numpy()
    )
    if (posterior.series["quantity"] == quantity).sum() > len(table.columns):
        table[table.columns[-1] + 1] = posterior.draws[f"next_{quantity}"].to_numpy().ravel()
    return table


def marginals(member: MemberResult, quantity: str) -> Marginals:
    if isinstance(member, Estimates):
        return member._marginals()
    quantity = _series_name(member, quantity)
    if isinstance(member, Posterior):
        return Marginals.of_draws(_draws(member, quantity))
    rows = member.series[member.series["quantity"] == quantity]
    return Marginals.normal(
        pd.Index(rows["year"]), rows["estimate"].to_numpy(), rows["sd"].to_numpy(), in_logs=True
    )


def covariance(name: str, member: MemberResult, quantity: str) -> pd.DataFrame:
    quantity = quantity if isinstance(member, Estimates) else _series_name(member, quantity)
    if isinstance(member, Posterior):
        return _draws(member, quantity).cov()
    if isinstance(member, Fit):
        from scal.advice.draws import series_covariance  # JAX is slow to import

        return series_covariance(name, member, quantity)
    if member.covariance is None and len(member.estimate) > 1:
        raise InputError(
            Problem(name, "SDs alone do not say how years are correlated", "Give its covariance.")
        )
    return (
        member.sd.to_frame().dot(member.sd.to_frame().T) if member.covariance is None else member.covariance
    )
