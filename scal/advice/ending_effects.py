"""Warnings on blocks, covariates and deviations that end with the model's last year."""

from __future__ import annotations

from collections.abc import Iterator

from scal.engine.later_years import changed_biology, changed_gears, changed_recruitment
from scal.spec.dates import with_continued_biology
from scal.spec.model import Spec


def ending_effects(spec: Spec) -> Iterator[str]:
    """Under "forecast", a projection does not carry them on."""
    section = spec.settings.projection
    dated = (
        ("biology", "the biology", _biology_differs),
        (
            "selectivity",
            "the gear",
            lambda spec: changed_gears(spec, "forecast") != changed_gears(spec, None),
        ),
        (
            "regime",
            "recruitment",
            lambda spec: changed_recruitment(spec, "forecast") != changed_recruitment(spec, None),
        ),
    )
    for key, words, differs in dated:
        if getattr(section, key) == "forecast" and differs(spec):
            yield (
                f"{words} returns to its base parameters in "
                f"{spec.years.stop}, as what changed them ends in {spec.years[-1]}. To keep that year's, set "
                f"projection.{key} = {spec.years[-1]}."
            )


def _biology_differs(spec: Spec) -> bool:
    return changed_biology(spec) != changed_biology(with_continued_biology(spec))
