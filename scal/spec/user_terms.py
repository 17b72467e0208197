"""The settings that hold a user's own terms of the objective and derived quantities."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator

from scal.spec.parts import Part
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.section import Invalid

# Names that results use, though a model's engine need not produce them. It refuses those that it does.
_COMPONENTS = frozenset({"priors", "soft_bounds", "laplace", "loss", "initial_penalty", "total"})
_DERIVED = frozenset(
    {
        *("chain", "draw", "year", "age", "deviation_year"),
        *("biomass", "final_biomass", "next_biomass", "biomass_msy", "capacity", "rate"),
        *("spawning_biomass", "final_spawning_biomass", "next_spawning_biomass", "spawning_biomass_msy"),
        *("depletion", "final_depletion", "unfished_spawning_biomass", "recruits", "fishing_mortality"),
        *("msy", "f_msy", "spr_msy", "msy_over_limit"),
        *(
            f"{quantity}_{target}_target"
            for quantity in ("f", "spawning_biomass", "yield")
            for target in ("spr", "biomass")
        ),
    }
)


def _checked(parts: Mapping[str, Part], reserved: frozenset[str]) -> dict[str, Part] | None:
    for name in parts:
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
            remedy = "Use letters, digits and underscores, and start with a letter."
            raise Invalid(f"{name!r} cannot be a name", remedy)
        if name in reserved:
            raise Invalid(f"scal's results already use the name '{name}'", "Choose another.")
    return dict(parts) or None


def updated(key: str, present: Mapping[str, Part], changes: object) -> dict[str, object]:
    """The setting `key` with functions added or replaced by name. None removes one."""
    if not (isinstance(changes, Mapping) and all(isinstance(name, str) for name in changes)):
        raise InputError(Problem(key, "these are not functions by name", 'Write {"name": function}.'))
    for name, function in changes.items():
        if function is None and name not in present:
            remedy = suggest(name, present) if present else "The model has none."
            raise InputError(Problem(key, f"there is no '{name}' to remove", remedy))
    return {name: function for name, function in {**present, **changes}.items() if function is not None}


Terms = Annotated[dict[str, Part], AfterValidator(lambda parts: _checked(parts, _COMPONENTS))]
Quantities = Annotated[dict[str, Part], AfterValidator(lambda parts: _checked(parts, _DERIVED))]
