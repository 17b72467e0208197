"""The digest of a user's function, which is saved with a run and compared in later sessions.

It covers the function and every default, closure value, global and helper that it uses. It leaves out what
cannot change a result: the function's name, file, comments, docstring and annotations. scal and the
libraries count by name only, so that an upgrade does not change it.
"""

from __future__ import annotations

import ast
import copy
import dis
import functools
import hashlib
import linecache
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType

import numpy as np

from scal.spec import code
from scal.spec.digest import digest

_LENGTH = 24  # hexadecimal digits
_THIS_PROCESS = uuid.uuid4().hex
# Whether these appear depends on how the surrounding file or notebook cell was compiled.
_INCIDENTAL = frozenset({"EXTENDED_ARG", "NOP", "PUSH_NULL"})
_Definition = ast.FunctionDef | ast.Lambda


def by_bytecode(function: object) -> str:
    """Always available, but it differs between minor versions of Python."""
    return _Description(function, _bytecode).digest


def by_source(function: object) -> str:
    """The same in every version of Python. Bytecode stands in for any function whose source is not kept."""
    return _Description(function, _syntax).digest


class _Description:
    """All that `root` can reach, as text. `body_of` describes the body of one function."""

    def __init__(self, root: object, body_of: Callable[[CodeType], str]) -> None:
        self._body_of = body_of
        self._ancestors: list[int] = []
        self._texts: dict[tuple[int, tuple[str, ...]], tuple[object, str]] = {}
        self.digest = _hashed(self._text(root))[:_LENGTH]

    def _text(self, item: object, names: tuple[str, ...] = ()) -> str:
        """`names` are those in the code that uses `item`. Of a module, only these attributes count."""
        if code.is_jitted(item):
            return self._text(code.wrapped_by(item)["__wrapped__"])
        if isinstance(item, np.generic):
            return f"{item.dtype} {item.item()!r}"
        if isinstance(item, code.PLAIN):
            return repr(item)
        if id(item) in self._ancestors:
            return f"ancestor {self._ancestors[::-1].index(id(item))}"
        key = (id(item), names if isinstance(item, ModuleType) else ())
        if key not in self._texts:
            self._ancestors.append(id(item))
            # The item is kept, so that its id is not used again.
            self._texts[key] = (item, _hashed(repr(self._contents(item, names))))
            self._ancestors.pop()
        return self._texts[key][1]

    def _named(self, namespace: Mapping[str, object], names: Iterable[str]) -> list[tuple[str, str]]:
        names = tuple(names)
        return [(name, self._text(namespace[name], names)) for name in names if name in namespace]

    def _contents(self, item: object, names: tuple[str, ...]) -> object:
        package = code.module_of(item).partition(".")[0]
        is_users = package != "scal" and package not in code.LIBRARIES
        if code.is_array(item):
            return digest(item)
        if isinstance(item, tuple | list):
            return self._text(type(item)), [self._text(element) for element in item]
        if isinstance(item, set | frozenset):
            return sorted(map(self._text, item))
        if isinstance(item, Mapping):
            return self._text(type(item)), [self._text(pair) for pair in item.items()]
        if isinstance(item, ModuleType):
            return self._named(vars(item), names) if is_users else item.__name__
        if isinstance(item, FunctionType) and is_users:
            return self._function(item)
        if isinstance(item, type):
            return (self._text(item.__bases__), self._attributes(item)) if is_users else item.__qualname__
        if is_users and hasattr(item, "__dict__") and not hasattr(item, "__slots__"):
            return self._text(type(item)), self._attributes(item)
        return self._library_object(item, package)

    def _function(self, function: FunctionType) -> object:
        names = _names_in(function.__code__, of_attributes=True)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        # A value counts the same whether it is a global or in a closure.
        scope = function.__globals__
        used = {name: scope[name] for name in _names_in(function.__code__) if name in scope}
        used |= {name: code.cell_content(cell) for name, cell in cells}
        return (
            self._body_of(function.__code__),
            self._text((function.__defaults__, function.__kwdefaults__, vars(function))),
            [(name, self._text(used[name], names)) for name in sorted(used)],
        )

    def _attributes(self, item: object) -> object:
        names = sorted(name for name, value in vars(item).items() if code.is_defined(item, name, value))
        return self._named(vars(item), names)

    def _library_object(self, item: object, package: str) -> object:
        if exported := _exported_name(item):
            return exported
        wrapped = code.wrapped_by(item)
        if isinstance(item, FunctionType):  # as from jax.vmap, it holds the user's function and options
            closure = [code.cell_content(cell) for cell in item.__closure__ or ()]
            return package, item.__code__.co_qualname, self._text((wrapped, closure, item.__defaults__))
        if wrapped:
            method = item.__name__ if isinstance(item, BuiltinFunctionType) else None
            return type(item).__name__, method, self._text(wrapped)
        try:
            state = item.__reduce_ex__(4)
        except (TypeError, pickle.PicklingError):
            return _THIS_PROCESS, id(item)  # its state cannot be read, so it is like no other object
        if isinstance(state, str):
            return state
        return self._text((*state[:3], *(list(items or ()) for items in state[3:5])))


def _exported_name(item: object) -> str | None:
    """The full name of a function that scal or a library defines. None for a copy that wraps it anew."""
    name = getattr(item, "__name__", None)
    module = getattr(item, "__module__", None) or code.module_of(item)
    if not (
        callable(item) and isinstance(name, str) and module.partition(".")[0] in {"scal", *code.LIBRARIES}
    ):
        return None
    if isinstance(item, FunctionType):
        is_closure = "<locals>" in item.__code__.co_qualname
        is_exported = not is_closure or getattr(sys.modules.get(module), name, None) is item
    else:
        owner = getattr(item, "__self__", None)
        is_method = not (owner is None or isinstance(owner, ModuleType))
        is_exported = not is_method and hasattr(sys.modules.get(module), name)
    return f"{module}.{name}" if is_exported else None


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


@functools.lru_cache(maxsize=1000)
def _names_in(body: CodeType, of_attributes: bool = False) -> tuple[str, ...]:
    """The globals that it and its inner functions read, and if asked the attributes too."""
    reads = [
        step.argval for step in dis.get_instructions(body) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    names = set(body.co_names if of_attributes else reads)
    for constant in body.co_consts:
        if isinstance(constant, CodeType):
            names.update(_names_in(constant, of_attributes))
    return tuple(sorted(name for name in names if not name.startswith("__")))


@functools.lru_cache(maxsize=1000)
def _bytecode(body: CodeType) -> str:
    """The instructions, in a form that is the same in a script, a module and a notebook."""
    steps = [step for step in dis.get_instructions(body) if step.opname not in _INCIDENTAL]
    offsets = [step.offset for step in steps]
    described = []
    for step in steps:
        argument = step.argval
        if step.opcode in dis.hasjrel:
            argument = int(np.searchsorted(offsets, argument))
        elif step.opcode in dis.hasconst:
            argument = body.co_consts[step.arg or 0]
        if isinstance(argument, CodeType):
            argument = _bytecode(argument)
        elif isinstance(argument, frozenset):
            argument = sorted(map(repr, argument))
        described.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument))
    return _hashed(repr((body.co_argcount, body.co_kwonlyargcount, body.co_varnames, described)))


def _syntax(body: CodeType) -> str:
    """The syntax tree of its source, if that still compiles to the code in memory."""
    for definition in _definitions("".join(linecache.getlines(body.co_filename))):
        first_line = min(node.lineno for node in (definition, *getattr(definition, "decorator_list", ())))
        if first_line == body.co_firstlineno and _compiles_to(definition, body):
            return repr(_tree((_argument_names(definition.args), definition.body)))
    return _bytecode(body)


@functools.lru_cache(maxsize=20)
def _definitions(source: str) -> list[_Definition]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return [node for node in ast.walk(ast.parse(source)) if isinstance(node, _Definition)]
    except (SyntaxError, ValueError):
        return []


def _compiles_to(definition: _Definition, body: CodeType) -> bool:
    module = ast.parse(f"def enclosing({', '.join(body.co_freevars)}): pass")
    statement = ast.Expr(definition) if isinstance(definition, ast.Lambda) else definition
    module.body[0].body = [copy.deepcopy(statement)]  # type: ignore[attr-defined]
    try:
        compiled = compile(ast.fix_missing_locations(module), "", "exec", dont_inherit=True)
    except SyntaxError:
        return False
    enclosing = next(constant for constant in compiled.co_consts if isinstance(constant, CodeType))
    candidates = [constant for constant in enclosing.co_consts if isinstance(constant, CodeType)]
    return _bytecode(body) in map(_bytecode, candidates)


def _argument_names(arguments: ast.arguments) -> list[list[str]]:
    groups = ([*arguments.posonlyargs, *arguments.args], arguments.kwonlyargs)
    starred = ([arguments.vararg], [arguments.kwarg])
    return [[argument.arg for argument in group if argument] for group in (*groups, *starred)]


def _tree(node: object) -> object:
    """As nested lists, without docstrings, annotations, and the empty fields that a new Python may add."""
    if isinstance(node, list | tuple):
        return [_tree(child) for child in node if not _is_docstring(child)]
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if not isinstance(node, ast.AST):
        return node
    fields = {name: value for name, value in ast.iter_fields(node) if name not in ("annotation", "returns")}
    return [type(node).__name__, *((name, _tree(fields[name])) for name in sorted(fields) if fields[name])]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
