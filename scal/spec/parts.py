"""A user's own function, given where the name of a built-in form goes."""

from __future__ import annotations

import functools
import inspect
import pickle
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from pydantic import GetCoreSchemaHandler, PlainValidator
from pydantic_core import core_schema

from scal.spec import part_digest
from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.problems import InputError, Problem, listing, nearest
from scal.spec.section import Invalid, KeyPath, Section, dotted

Function = Callable[..., Any]

_CALLING = threading.RLock()
_BEFORE_SIDE_EFFECTS: dict[str, str] = {}
"""By bytecode digest. A function that changes its own state, such as a log, remains the same part."""


class Part:
    """A function with its name and digest. Equal digests make equal parts, so it can be a static field.

    One that comes from a file has no function until the user gives it, and may have no digest. The digest
    has two halves, from the source and from the bytecode, and either identifies the function.
    """

    def __init__(self, name: str, digest: str | None, function: Function | None = None) -> None:
        self.name = name
        self.digest = digest
        self.function = function
        self._state = None if function is None else _state_of(function)

    @classmethod
    def of(cls, value: object) -> Part:
        """From a function, or from a file's `{part = name, digest = digest}`."""
        if isinstance(value, Part):
            return value
        if isinstance(value, Mapping) and _is_reference(value):
            return cls(value["part"], value.get("digest"))
        if not callable(value) or isinstance(value, type):
            raise Invalid(f"{value!r} is not a function", 'Give one, or in a file { part = "NAME" }.')
        return cls(_name_of(value), f"{part_digest.by_source(value)}-{_state_of(value)}", value)

    @property
    def reference(self) -> dict[str, str]:
        """What a file holds of it."""
        return {"part": self.name, "digest": self.digest} if self.digest else {"part": self.name}

    def arguments(self, after: int = 0) -> dict[str, bool] | None:
        """Whether each argument after the first few is required, by name. None without the function."""
        if self.function is None:
            return None
        try:
            signature = inspect.signature(self.function)
            bound = signature.bind_partial(*range(after)).arguments
        except (TypeError, ValueError):
            what = f"the part '{self.name}' does not take {after} positional argument(s)"
            raise Invalid(what, "docs/your-own-parts.md gives the arguments of each kind of part.") from None
        return {
            name: argument.default is argument.empty
            for name, argument in signature.parameters.items()
            if name not in bound and argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        }

    def problem(self) -> Problem | None:
        """Why it cannot be evaluated, if so."""
        if self.function is None:
            what = "the model uses this function of your own, and files do not hold code"
            remedy = "To recompute, give it in Python: parts=[function] in scal.open_run or scal.load."
            return Problem(f"part '{self.name}'", what, remedy)
        with _CALLING:
            if _state_of(self.function) == self._state:
                return None
        what = "the function, or a value or helper that it uses, has changed since the model was built"
        remedy = "Undo the change, or give the function to the model again and fit that."
        return Problem(f"part '{self.name}'", what, remedy)

    def __call__(self, /, *arguments: object, **named: object) -> Any:
        """The function's result. A failure in it becomes an `InputError` that names the part."""
        with _CALLING:
            require_usable([self])
            assert self.function is not None and self._state is not None
            try:
                return self.function(*arguments, **named)
            except Exception as error:
                raise InputError(self._failure(error)) from error
            finally:
                if (state := part_digest.by_bytecode(self.function)) != self._state:
                    _BEFORE_SIDE_EFFECTS[state] = self._state

    def array(self, shape: tuple[int, ...] | None, /, *arguments: object, **named: object) -> Array:
        """The function's result, which must be real numbers of this shape. None allows any shape."""
        result = self(*arguments, **named)
        where = f"part '{self.name}'"
        is_numeric = isinstance(result, int | float) or (
            hasattr(result, "dtype") and hasattr(result, "shape") and result.dtype.kind in "biuf"
        )
        if not is_numeric:
            what = f"it returned a {type(result).__name__}, not real numbers"
            raise InputError(Problem(where, what, "Return one jax.numpy array or number."))
        if shape is not None and jnp.shape(result) != shape:
            what = f"it returned {_in_words(jnp.shape(result))} where {_in_words(shape)} is needed"
            raise InputError(Problem(where, what, "docs/your-own-parts.md says what each part returns."))
        return jnp.asarray(result, dtype=float)

    def _failure(self, error: Exception) -> Problem:
        where = f"part '{self.name}'"
        frames = traceback.extract_tb(error.__traceback__)
        if len(frames) > 1:
            where += f", line {frames[1].lineno}"
        if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
            what = f"JAX cannot trace it ({type(error).__name__})"
            remedy = (
                "Use jax.numpy in place of numpy, math or scipy, and jnp.where in place of `if` or a mask."
            )
            return Problem(where, what, remedy)
        message = str(error).partition("\n")[0].removesuffix(".")
        return Problem(where, f"it raised {type(error).__name__}: {message}", "Correct the function.")

    def _identity(self) -> tuple[str, str | None]:
        return self.name, self.digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Part) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"<part {self.name} {(self.digest or 'unknown')[:8]}>"

    def __str__(self) -> str:
        return self.name

    def __deepcopy__(self, _: object) -> Part:
        return self

    def __reduce__(self) -> tuple[Function, tuple[object, ...]]:
        if self.function is None:
            return Part, (self.name, self.digest)
        require_usable([self])
        try:
            import cloudpickle as pickler  # it comes with Dask, and sends a notebook's functions by value
        except ImportError:
            pickler = pickle
        try:
            content = pickler.dumps(self.function)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            what = f"it cannot be sent to another process ({error})"
            remedy = "Let it use only numbers, arrays and other functions, or define it in a module."
            raise InputError(Problem(f"part '{self.name}'", what, remedy)) from error
        return _unpickled, (self.name, self.digest, content, part_digest.by_bytecode(self.function))

    @classmethod
    def __get_pydantic_core_schema__(cls, _: object, __: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.of, serialization=_AS_IT_IS)

    @classmethod
    def __get_pydantic_json_schema__(cls, _: object, __: object) -> dict[str, str]:
        return {"type": "object"}


_AS_IT_IS = core_schema.plain_serializer_function_ser_schema(lambda value: value)


def _state_of(function: Function) -> str:
    state = part_digest.by_bytecode(function)
    return _BEFORE_SIDE_EFFECTS.get(state, state)


def _name_of(function: object) -> str:
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _in_words(shape: tuple[int, ...]) -> str:
    return f"an array of shape {shape}" if shape else "one number"


def _is_reference(table: Mapping[str, object]) -> bool:
    has_keys = "part" in table and table.keys() <= {"part", "digest"}
    return has_keys and all(isinstance(text, str) for text in table.values())


def _unpickled(name: str, digest: str, content: bytes, state: str) -> Part:
    """A module's function is sent by name, so this process may lack it or have another version."""
    remedy = "Give every worker the same module and Python, or define the function in the notebook or script."
    try:
        function = pickle.loads(content)
    except (ImportError, AttributeError) as error:
        raise InputError(
            Problem(f"part '{name}'", f"this process cannot load it ({error})", remedy)
        ) from None
    if part_digest.by_bytecode(function) != state:
        raise InputError(Problem(f"part '{name}'", "this process has other code for it", remedy))
    return Part(name, digest, function)


def is_part(value: object) -> bool:
    """Whether a setting, before or after validation, is a part and not a built-in's name."""
    return callable(value) or (isinstance(value, Mapping) and _is_reference(value))


def built_in_or_part(names: Iterable[str]) -> PlainValidator:
    """For a key that holds either: `Annotated[str | Part, built_in_or_part(NAMES)]`."""
    known = tuple(names)

    def validate(value: object) -> str | Part:
        if is_part(value):
            return Part.of(value)
        if isinstance(value, str) and value in known:
            return value
        raise unknown_form(value, known)

    return PlainValidator(validate)


def unknown_form(value: object, names: Iterable[str]) -> Invalid:
    names = list(names)
    remedy = f"Use one of {', '.join(map(repr, names))}, or a function of your own (docs/your-own-parts.md)."
    if match := nearest(str(value), names):
        remedy = f"Did you mean '{match}'? {remedy}"
    return Invalid(f"{value!r} is not a known form", remedy)


def parts_in(settings: object, path: KeyPath = ()) -> Iterator[tuple[str, Part]]:
    """Each part in a section or in nested tables, with its dotted key."""
    if isinstance(settings, Part):
        yield dotted(path), settings
    elif isinstance(settings, Section | Mapping | list):
        items = enumerate(settings) if isinstance(settings, list) else dict(settings).items()
        for key, item in items:
            yield from parts_in(item, (*path, key))


def require_usable(parts: Iterable[Part]) -> None:
    if problems := [problem for part in parts if (problem := part.problem())]:
        raise InputError(problems)


def _replaced(settings: Any, replacement: Callable[[Part], object]) -> Any:
    if isinstance(settings, Part) or (isinstance(settings, Mapping) and _is_reference(settings)):
        return replacement(Part.of(settings))
    if isinstance(settings, Mapping):
        return {key: _replaced(item, replacement) for key, item in settings.items()}
    if isinstance(settings, list):
        return [_replaced(item, replacement) for item in settings]
    return settings


def without_code(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as a file holds them."""
    return _replaced(settings, lambda part: part.reference)


def with_parts(settings: Mapping[str, Any], parts: Iterable[Part]) -> dict[str, Any]:
    """The reverse of `without_code`, within one session."""
    known = {part: part for part in parts}
    return _replaced(settings, lambda part: known.get(part, part))


def with_functions(settings: Mapping[str, Any], functions: Iterable[Function] | None) -> dict[str, Any]:
    """The settings with each of `functions` in place of the references to it. Each must have one."""
    if functions is None:
        return dict(settings)
    if not isinstance(functions, list | tuple) or not all(map(callable, functions)):
        raise InputError(Problem("parts", "this is not a list of functions", "Give parts=[function, ...]."))
    try:
        given = [Part.of(function) for function in functions]
    except Invalid as error:
        raise InputError(Problem("parts", error.what, "Give parts=[function, ...].")) from None
    named: list[Part] = []
    used: set[Part] = set()

    def supplied(wanted: Part) -> Part:
        named.append(wanted)
        matches = {part for part in given if _is_match(wanted, part)}
        if not matches:
            return wanted
        if wanted.digest is None and len(matches) > 1:
            what = f"{len(matches)} different functions are named '{wanted.name}'"
            raise InputError(Problem("parts", what, "Give each its own name."))
        used.update(matches)
        match = matches.pop()
        return Part(wanted.name, wanted.digest or match.digest, match.function)

    result = _replaced(settings, supplied)
    if unused := [part for part in given if part not in used]:
        raise InputError(_unmatched(part, named) for part in unused)
    return result


def _is_match(wanted: Part, given: Part) -> bool:
    if wanted.digest is None or given.digest is None:
        return wanted.name == given.name
    return bool(set(wanted.digest.split("-")) & set(given.digest.split("-")))


def _unmatched(part: Part, named: list[Part]) -> Problem:
    where = f"part '{part.name}'"
    names = sorted({wanted.name for wanted in named})
    if part.name in names:
        what = "this is not the function that was saved: its code, or a value or helper that it uses, differs"
        remedy = (
            "Give the original. To use this one, open the model without it, set it by with_settings, and fit."
        )
        return Problem(where, what, remedy)
    remedy = f"Its parts are: {listing(names)}." if names else "It has none: leave out `parts`."
    return Problem(where, "the model names no such part", remedy)
