"""The checks behind a posterior's verdict. R-hat and ESS limits follow Vehtari and others 2021."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scal.inference.nuts import Discarded
from scal.results.verdict import Finding, Status, Verdict
from scal.spec.problems import listing

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005
MIN_BFMI = 0.3


def chain_verdict(
    diagnostics: pd.DataFrame,
    statistics: Mapping[str, np.ndarray],
    most_steps: int,
    discarded: Sequence[Discarded] = (),
) -> Verdict:
    """`diagnostics` has a row for each parameter, and `statistics` arrays by [chain, draw]."""
    findings = [
        _rhat(diagnostics["rhat"], chains=len(statistics["energy"])),
        _ess(diagnostics),
        _divergences(statistics["diverging"]),
        _energy(statistics["energy"]),
    ]
    if discarded:
        findings.append(_discarded(discarded))
    if (share_at_limit := np.mean(statistics["n_steps"] >= most_steps)) > 0.01:
        message = (
            f"{share_at_limit:.0%} of the draws reached the limit of {most_steps} steps, so sampling is slow."
        )
        findings.append(
            Finding("tree depth", "warn", message, "Give priors to poorly determined parameters.")
        )
    return Verdict.of(
        findings, "The chains converged", "The chains did NOT converge: do not use these draws."
    )


def _rhat(rhat: pd.Series, chains: int) -> Finding:
    if chains < 2:
        return Finding("r-hat", "fail", "One chain cannot show that chains agree.", "Run at least two.")
    if (rhat <= MAX_RHAT).all():
        return Finding("r-hat", "pass", f"The chains agree: the largest R-hat is {rhat.max():.3f}.")
    worst = rhat[~(rhat <= MAX_RHAT)].sort_values(ascending=False, na_position="first")
    return Finding(
        "r-hat",
        "fail",
        f"The chains disagree on {listing([f'{name} ({value:.3f})' for name, value in worst.items()], 4)}.",
        f"R-hat should be at most {MAX_RHAT}. Take more draws; if it stays high, give these priors.",
    )


def _ess(diagnostics: pd.DataFrame) -> Finding:
    bulk = diagnostics["ess_bulk"].fillna(0)
    tail = diagnostics["ess_tail"].fillna(0)
    message = (
        f"The least effective sample size is {bulk.min():.0f} in the bulk ({bulk.idxmin()}) "
        f"and {tail.min():.0f} in the tails ({tail.idxmin()})."
    )
    status: Status = "pass"
    if bulk.min() < MIN_ESS:
        status = "fail"
    elif tail.min() < MIN_ESS:
        status = "warn"
    return Finding(
        "ess", status, message, "" if status == "pass" else f"Take more draws, to reach {MIN_ESS}."
    )


def _divergences(diverging: np.ndarray) -> Finding:
    if not diverging.any():
        return Finding("divergences", "pass", "No transition of the kept draws diverged.")
    return Finding(
        "divergences",
        "fail" if diverging.mean() >= MAX_DIVERGENT_SHARE else "warn",
        f"{diverging.sum()} of {diverging.size} transitions diverged ({diverging.mean():.2%}).",
        "The sampler may be missing part of the posterior. Look for a parameter that needs a prior, or a "
        "year whose catch is near the whole stock; then raise target_accept.",
    )


def _discarded(stages: Sequence[Discarded]) -> Finding:
    counts = [
        f"{stage.divergences} of {stage.transitions} at a target acceptance of {stage.target_accept:g}"
        for stage in stages
    ]
    return Finding(
        "discarded draws",
        "warn",
        f"Earlier draws were discarded because their transitions diverged: {', then '.join(counts)}.",
        "Smaller steps can hide a part of the posterior that the chains do not reach. Check that another "
        "seed gives the same tails, and look for a parameter that needs a prior.",
    )


def _energy(energy: np.ndarray) -> Finding:
    with np.errstate(invalid="ignore", divide="ignore"):
        bfmi = np.min(np.mean(np.diff(energy) ** 2, axis=1) / np.var(energy, axis=1))
    if bfmi >= MIN_BFMI:
        return Finding("energy", "pass", f"The chains move freely in energy: the least BFMI is {bfmi:.2f}.")
    return Finding(
        "energy",
        "fail",
        f"The least BFMI is {bfmi:.2f}, under {MIN_BFMI}: the chains do not reach the posterior's tails.",
        "Fix an estimated SD, or give it a tighter prior.",
    )
