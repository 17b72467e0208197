"""A user's likelihood: a log density, with parameters, a simulator and residuals if the user gives them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import GetPydanticSchema, model_validator
from pydantic_core import core_schema

from scal.spec.forms import UsersForm
from scal.spec.likelihoods.base import Likelihood
from scal.spec.likelihoods.compositions import SAMPLE_SIZE_KEYS
from scal.spec.parts import Part, is_part, unknown_form
from scal.spec.problems import listing
from scal.spec.section import Invalid

DATA_ARGUMENTS = ("sd", "sample_size")


@dataclass(frozen=True, kw_only=True)
class UserLikelihood(Likelihood):
    """Each function is for one observation, or for one sample of a composition.

    `log_density` and `residual` take (observed, expected, ...), and `simulator` takes (key, expected, ...).
    """

    log_density: Part
    simulator: Part | None
    residual: Part | None
    parameters: tuple[str, ...]

    @property
    def identity(self) -> str:
        return f"{self.name}:{self.log_density.digest}"

    def can_compare(self, observed: np.ndarray, zeros: str | None) -> np.ndarray:
        return (observed > 0) | (zeros != "omit")


class UserSection(UsersForm, extra="allow"):
    """The table `likelihood`. Each other key is a parameter, and an argument of `form`."""

    input_count = 2

    simulate: Part | None = None
    residual: Part | None = None

    @classmethod
    def _expand(cls, value: Any) -> Any:
        if is_part(value):
            return {"form": value}
        if isinstance(value, Mapping) and "form" not in value:
            raise Invalid("the key 'form' is required", "Add it; see docs/your-own-parts.md.")
        return value

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        """The data that the functions take are no parameters."""
        if clashing := [name for name in self.named_parameters if name in DATA_ARGUMENTS]:
            what = f"'{clashing[0]}' belongs to the series, so it cannot be a parameter of the function"
            raise Invalid(what, "Give it beside 'likelihood' or in the table, or rename the argument.")
        arguments = self.form.arguments(after=2)
        if arguments is None:
            return self
        supplied = [name for name in arguments if name in (*DATA_ARGUMENTS, *self.named_parameters)]
        if missing := _lacking(self.form, supplied):
            what = f"the part '{self.form}' has no value for {listing(missing)}"
            raise Invalid(what, "Give each as a key beside 'form': a number, or a table to estimate it.")
        for part in (self.simulate, self.residual):
            if part and (missing := _lacking(part, supplied)):
                what = f"the part '{part}' takes {listing(missing)}, which '{self.form}' is not given"
                raise Invalid(what, "Let it take only the data and parameters of the density.")
        return self

    def likelihood(self) -> UserLikelihood:
        """Without the function, as in a run that is opened, it may use any key and needs none."""
        arguments = self.form.arguments(after=2)
        keys = ["zeros"]
        if arguments is None or "sd" in arguments:
            keys += ["sd", "extra_sd"]
        if arguments is None or "sample_size" in arguments:
            keys += SAMPLE_SIZE_KEYS
        return UserLikelihood(
            name=self.form.name,
            keys=tuple(keys),
            needs_sample_size="sample_size" in (arguments or ()),
            needs_sd="sd" in (arguments or ()),
            has_residuals=self.residual is not None,
            has_simulator=self.simulate is not None,
            log_density=self.form,
            simulator=self.simulate,
            residual=self.residual,
            parameters=tuple(sorted(self.named_parameters)),
        )

    def require_data(self, available: Sequence[str]) -> None:
        for name in self.form.arguments(after=2) or ():
            if name in DATA_ARGUMENTS and name not in available:
                what = f"the part '{self.form}' takes '{name}', which these observations do not have"
                raise Invalid(what, "Remove the argument, or rename it and make it a parameter.")


def _lacking(part: Part, supplied: Sequence[str]) -> list[str]:
    arguments = part.arguments(after=2) or {}
    return [name for name, is_required in arguments.items() if is_required and name not in supplied]


def name_or_function(names: Iterable[str]) -> GetPydanticSchema:
    """For the key `likelihood`, as `Annotated[str | UserSection, name_or_function(NAMES)]`."""
    known = tuple(names)

    def built_in(value: object) -> object:
        if not (isinstance(value, str) and value in known):
            raise unknown_form(value, known)
        return value

    def kind(value: object) -> str:
        return "a function" if is_part(value) or isinstance(value, Mapping | UserSection) else "a name"

    def schema(_: object, handler: Any) -> core_schema.CoreSchema:
        choices = {
            "a name": core_schema.no_info_before_validator_function(built_in, core_schema.str_schema()),
            "a function": handler.generate_schema(UserSection),
        }
        return core_schema.tagged_union_schema(choices, kind)

    return GetPydanticSchema(schema)
