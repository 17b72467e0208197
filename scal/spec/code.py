"""A digest of code as it is in memory, which differs from that on disk after a patch or an edit.

From some functions and classes, it follows every global name, default, closure and class attribute that they
can reach. It stops at libraries, which are known by their versions.
"""

from __future__ import annotations

import functools
import hashlib
import io
import operator
import pickle
import sys
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import cast

import numpy as np
import pandas as pd

from scal.spec.digest import digest
from scal.spec.lazy_jax import LazyModule

_NUMERICAL = frozenset({"jax", "jaxlib", "numpy", "numpyro", "optax", "scipy"})
_OTHER_LIBRARIES = (
    "annotated_types arviz filelock h5py ml_dtypes openpyxl pandas platformdirs pydantic pydantic_core "
    "threadpoolctl tomlkit tqdm typing_extensions typing_inspection xarray"
)
LIBRARIES = _NUMERICAL | set(_OTHER_LIBRARIES.split()) | sys.stdlib_module_names
# These modules hold state that changes, and shape no result.
_CACHES = ("scal.programs", "scal.spec.part_digest", "scal.spec.parts", __name__)
PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.generic)
_ARRAYS = (np.ndarray, pd.DataFrame, pd.Series)
# Where a library's decorators keep what they wrap.
_WRAPPED = ("__wrapped__", "__func__", "__self__", "fget", "func", "args", "keywords", "jvp", "fwd", "bwd")
_THIS_PROCESS = uuid.uuid4().hex
_BEFORE_SIDE_EFFECTS: dict[str, str] = {}  # by digest


class Code:
    """All that `roots` can reach, at this moment."""

    def __init__(self, roots: Iterable[object]) -> None:
        self._roots = tuple(roots)
        self.is_scals = True
        """False if any of it is a user's. That may read files or other state that no digest covers."""
        self._text: list[str] = []
        self._numbers: dict[int, int] = {}
        self._kept: list[object] = []  # so that no id is used twice
        self._waiting: deque[tuple[object, bool]] = deque()
        self._readers: list[Callable[[], object]] = []
        self._read: list[object] = []
        self._looked_up: set[tuple[int, str]] = set()
        self._contents: list[tuple[Callable[[], object], object]] = []
        for root in self._roots:
            self._refer(root, by_user=False)
        while self._waiting:
            self._describe(*self._waiting.popleft())
        self.digest = hashlib.sha256("\0".join(self._text).encode(errors="backslashreplace")).hexdigest()
        self._text.clear()

    def now(self) -> Code:
        """The same roots as they are now. This is quick if nothing has changed."""
        is_bound_alike = all(map(operator.is_, map(operator.call, self._readers), self._read))
        is_same = is_bound_alike and all(read() == value for read, value in self._contents)
        return self if is_same else Code(self._roots)

    def note_side_effects(self, began_as: str) -> None:
        """Call this after the code has run. A change to its own state, such as a log, is not a patch."""
        if (changed := self.now().digest) != began_as:
            _BEFORE_SIDE_EFFECTS[changed] = began_as

    def digest_before_side_effects(self) -> str:
        return _BEFORE_SIDE_EFFECTS.get(self.digest, self.digest)

    def _refer(self, item: object, by_user: bool) -> None:
        """Values are written out, as equal ones may or may not be one object. The rest is numbered."""
        if isinstance(item, PLAIN):
            self._text.append(repr(item))
        elif isinstance(item, tuple):
            self._text.append(f"tuple of {len(item)}")
            for element in (type(item), *item):
                self._refer(element, by_user)
        elif isinstance(item, (set, frozenset)) and all(isinstance(element, PLAIN) for element in item):
            self._text.append(repr(sorted(map(repr, item))))
            if isinstance(item, set):
                self._contents.append((item.copy, item.copy()))
        else:
            if id(item) not in self._numbers:
                self._numbers[id(item)] = len(self._numbers)
                self._kept.append(item)
                self._waiting.append((item, by_user))
            self._text.append(f"#{self._numbers[id(item)]}")

    def _watch(self, read: Callable[[], object]) -> object:
        self._readers.append(read)
        self._read.append(value := read())
        return value

    def _watch_content(self, read: Callable[[], object]) -> None:
        self._contents.append((read, value := read()))
        self._text.append(repr(value))

    def _look_up(self, namespace: Mapping[str, object], name: str) -> object:
        if (id(namespace), name) not in self._looked_up:
            self._looked_up.add((id(namespace), name))
            self._watch(functools.partial(namespace.get, name))
        return namespace.get(name)

    def _entries(self, namespace: Mapping[str, object], names: Iterable[str], by_user: bool) -> None:
        for name in names:
            self._text.append(name)
            self._refer(self._look_up(namespace, name), by_user)

    def _describe(self, item: object, by_user: bool) -> None:
        module = module_of(item)
        package = module.partition(".")[0]
        is_mock = module == "unittest.mock" and hasattr(type(item), "assert_called")
        is_users = is_mock or not (package == "scal" or package in LIBRARIES)
        self.is_scals &= not is_users
        if is_array(item):
            self._watch_content(functools.partial(digest, item))
        elif isinstance(item, (dict, list, MappingProxyType)):
            self._container(item, by_user)
        elif is_mock:
            self._unknown(item)
            for key in ("return_value", "side_effect", "_mock_wraps"):
                self._refer(self._watch(functools.partial(getattr, item, key)), by_user=True)
        elif package in LIBRARIES and not isinstance(item, SimpleNamespace):
            self._of_library(item, package, by_user)
        elif module in _CACHES:
            self._text.append(module)
            if _is_part(item):
                self._entries(vars(item), ["digest", "function"], by_user=True)
        elif isinstance(item, FunctionType):
            self._function(item, is_users)
        else:
            self._namespace(item, is_users or by_user)

    def _unknown(self, item: object) -> None:
        """Its state cannot be read, so it is like no other object."""
        self._text.append(f"{_THIS_PROCESS} {id(item)}")

    def _container(self, item: Mapping[object, object] | list[object], by_user: bool) -> None:
        self._watch_content(item.__len__)
        if isinstance(item, Mapping):
            for key in list(item):
                self._refer((key, self._watch(functools.partial(item.get, key))), by_user)
        else:
            for place in range(len(item)):
                self._refer(self._watch(functools.partial(_element, item, place)), by_user)

    def _of_library(self, item: object, package: str, by_user: bool) -> None:
        name = getattr(item, "__name__", None) if callable(item) or isinstance(item, ModuleType) else None
        self._text.append(f"{package} {name or type(item).__name__}")
        if isinstance(item, type | ModuleType):
            return
        wrapped = wrapped_by(item)
        self._refer(tuple(wrapped.items()), by_user)
        if by_user and not (name or wrapped):
            self._unknown(item)

    def _function(self, function: FunctionType, is_users: bool) -> None:
        self._watch(functools.partial(getattr, function, "__code__"))
        instructions, names = _compiled(function.__code__)
        self._text.append(instructions)
        for key in ("__defaults__", "__kwdefaults__"):
            self._refer(self._watch(functools.partial(getattr, function, key)), is_users)
        values = [self._watch(functools.partial(cell_content, cell)) for cell in function.__closure__ or ()]
        scope = function.__globals__
        values += [self._look_up(scope, name) for name in names if name in scope and name[:2] != "__"]
        for value in values:
            self._refer(value, is_users)
            module = sys.modules.get(value.module_name) if isinstance(value, LazyModule) else value
            if isinstance(module, ModuleType):
                self._library_functions(module, names, {module})

    def _library_functions(self, module: ModuleType, names: Iterable[str], seen: set[ModuleType]) -> None:
        """These too can be patched, as in `jnp.exp = mine`."""
        if module.__name__.partition(".")[0] not in _NUMERICAL:
            return
        for name in names:
            value = vars(module).get(name)
            if isinstance(value, ModuleType) and value not in seen:
                self._library_functions(value, names, seen | {module, value})
            elif callable(value):
                # One that is not patched leaves no mark, as it may be in a module that is not yet imported.
                self._look_up(vars(module), name)
                is_renamed = getattr(value, "__name__", None) != name
                if is_renamed or module_of(value).partition(".")[0] not in LIBRARIES:
                    self._entries(vars(module), [name], by_user=False)

    def _namespace(self, item: object, by_user: bool) -> None:
        """A module, a class or an instance."""
        namespace = getattr(item, "__dict__", None)
        if isinstance(item, type):
            self._text.append(item.__qualname__)
            self._refer(item.__bases__, by_user)
        elif not isinstance(item, ModuleType):
            self._refer(type(item), by_user)
        if namespace is None:
            self._unknown(item)
            return
        self._contents.append((namespace.__len__, len(namespace)))
        names = [name for name, value in list(namespace.items()) if is_defined(item, name, value)]
        self._entries(namespace, sorted(names), by_user)


def is_defined(owner: object, name: str, value: object) -> bool:
    """False for what Python or an import puts in a namespace, which depends on what the process has done."""
    if name.startswith("__"):
        return isinstance(value, FunctionType) and not name.startswith("__annotate")
    if isinstance(owner, ModuleType) and isinstance(value, ModuleType):
        return not value.__name__.startswith(f"{owner.__name__}.")
    return not name.startswith("_abc_")


def module_of(item: object) -> str:
    """A function's `__module__` may be that of another, which it wraps."""
    if isinstance(item, FunctionType):
        name = item.__globals__.get("__name__", "")
        return item.__module__ or "" if name.startswith("namedtuple_") else name
    if isinstance(item, ModuleType):
        return item.__name__
    is_named = isinstance(item, type) or type(item).__name__.endswith("cython_function_or_method")
    return (item if is_named else type(item)).__module__ or ""


@functools.lru_cache(maxsize=10_000)
def _compiled(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """A digest of its instructions, and the names that they use. Inner functions are included."""
    names = set(code.co_names)
    constants = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constant, inner_names = _compiled(constant)
            names.update(inner_names)
        constants.append(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames, code.co_freevars
    text = repr((code.co_code, code.co_exceptiontable, code.co_names, arguments, constants))
    return hashlib.sha256(text.encode()).hexdigest(), tuple(sorted(names))


def _is_part(item: object) -> bool:
    return (type(item).__module__, type(item).__name__) == ("scal.spec.parts", "Part")


def is_jitted(item: object) -> bool:
    return type(item).__name__ == "PjitFunction"


def wrapped_by(item: object) -> dict[str, object]:
    """What a library's decorator, partial function or bound method holds, by attribute."""
    if is_jitted(item):  # it loses its attributes when it is pickled
        return {"__wrapped__": cast(dict[str, object], item.__getstate__())["fun"]}
    return {key: inner for key in _WRAPPED if (inner := _attribute(item, key)) is not None}


def is_array(item: object) -> bool:
    """Whether it is an array or a table whose content has a digest."""
    is_jax_array = type(item).__name__ == "ArrayImpl"
    if not (is_jax_array or isinstance(item, _ARRAYS)):
        return False
    try:
        digest(item)
    except TypeError:
        return False
    return True


def _attribute(item: object, name: str) -> object:
    try:
        return object.__getattribute__(item, name)
    except AttributeError:
        return None


def _element(items: list[object], place: int) -> object:
    return items[place] if place < len(items) else None


def cell_content(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # its variable has no value yet
        return None


def classes_in(item: object) -> list[type]:
    """Those of scal and of its user, of which `item` holds instances."""
    classes: set[type] = set()

    class Search(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if isinstance(part, type):
                classes.add(part)
            is_leaf = isinstance(part, type | FunctionType | np.ndarray | pd.DataFrame) or _is_part(part)
            return 0 if is_leaf else None

    Search(io.BytesIO()).dump(item)
    wanted = [kind for kind in classes if kind.__module__.partition(".")[0] not in LIBRARIES]
    return sorted(wanted, key=lambda kind: (kind.__module__, kind.__qualname__))
