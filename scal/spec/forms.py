"""Sections whose `form` chooses an equation: a built-in's name, or a user's function."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from scal.spec.parameter import Parameter
from scal.spec.parts import Part, is_part, unknown_form
from scal.spec.problems import listing
from scal.spec.section import Invalid, Section

_USERS_TAG = "a function"
# Elsewhere in a parameter's name, these say how it is stated or how it varies.
_RESERVED = frozenset({"log", "trend", "covariate", "deviations"})


class WithNamedParameters(Section):
    """Every key that is not one of the section's fields is a parameter."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Parameter] = Field(init=False)

    @classmethod
    def _allowed_keys(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        return tuple(table)

    @property
    def named_parameters(self) -> dict[str, Parameter]:
        return self.__pydantic_extra__


class UsersForm(WithNamedParameters):
    """A user's function. Its arguments after the first `input_count` are the section's parameters."""

    input_count: ClassVar[int]

    form: Part

    @classmethod
    def _allowed_keys(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        arguments = Part.of(table["form"]).arguments(after=cls.input_count)
        if arguments is None:  # a saved run, opened without the function
            return tuple(table)
        if taken := sorted(arguments.keys() & {*cls.model_fields, *_RESERVED}):
            what = f"the function's argument '{taken[0]}' has the name of one of scal's keys"
            raise Invalid(what, "Rename the argument.")
        return (*arguments, *cls.model_fields)

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        arguments = self.form.arguments(after=self.input_count) or {}
        required = [name for name, is_required in arguments.items() if is_required]
        if missing := [name for name in required if name not in self.named_parameters]:
            what = f"the part '{self.form.name}' has no value for {listing(missing)}"
            raise Invalid(what, "Give each as a key beside 'form': a number, or a table to estimate it.")
        return self


def one_of(*built_ins: type[Section], users: type[UsersForm]) -> Any:
    """The type of a key that holds any of these forms. An unknown form is an error."""
    by_name = {get_args(form.model_fields["form"].annotation)[0]: form for form in built_ins}

    def require_known(table: Any) -> Any:
        if isinstance(table, Section):
            return table
        if not isinstance(table, Mapping):
            remedy = (
                "Give it as 'form', in a table."
                if callable(table)
                else "See docs/model-file.md for its keys."
            )
            raise Invalid(f"found {table!r} where a table of keys belongs", remedy)
        if "form" not in table:
            raise Invalid("the key 'form' is required", "Add it; see docs/model-file.md.")
        form = table["form"]
        if not (is_part(form) or (isinstance(form, str) and form in by_name)):
            raise unknown_form(form, by_name)
        return table

    def tag_of(table: Any) -> str:
        form = table["form"] if isinstance(table, Mapping) else table.form
        return form if isinstance(form, str) else _USERS_TAG

    tagged = [Annotated[form, Tag(name)] for name, form in (by_name | {_USERS_TAG: users}).items()]
    return Annotated[
        functools.reduce(operator.or_, tagged), Discriminator(tag_of), BeforeValidator(require_known)
    ]
