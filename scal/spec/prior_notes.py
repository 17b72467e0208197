"""Notes on priors that have less effect than a reader of the model file would expect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from scal.spec.entries import block_names
from scal.spec.parameter import Parameter
from scal.spec.problems import listing
from scal.spec.series import Series


def prior_notes(parameters: Mapping[str, Parameter], series: Sequence[Series]) -> Iterator[str]:
    on_estimates = [
        index.name
        for index in series
        if getattr(index.options, "log_catchability_prior", None)
        and index.options.conditional != "integrated"
    ]
    if on_estimates:
        yield (
            f"The prior on the catchability of {listing(on_estimates)} scores a point estimate, as in Stock "
            'Synthesis, so biomass looks too certain. conditional = "integrated" gives its full effect.'
        )
    without_prior = [
        label
        for name, parameter in parameters.items()
        if parameter.prior and parameter.block_effect == "replace"
        for label, block in zip(
            block_names(name, parameter), map(parameter.of_block, parameter.blocks), strict=True
        )
        if block.estimate and block.prior is None
    ]
    if without_prior:
        yield f"Blocks with their own bounds do not take their parameter's prior: {listing(without_prior)}."
