"""A digest of everything that numba compiles into a kernel, and of nothing else.

Numba freezes the globals that a kernel names and links in the kernels that it calls. So the digest follows names from
the kernel's bytecode, through the project's functions, classes and modules, down to values. Paths, times, line numbers
and comments are no part of it. Other packages' objects count by name.

A module that extends numba registers operators and data models that no name leads to. Once anything in such a module
is reached, all of it counts. Keep a registration in the module of the type or function that it is for.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterable
from enum import Enum
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher

_EXTENDS_NUMBA = re.compile(r"numba(\.core)?(\.| import .*)extending")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
# What its decorators do to a kernel is read from the kernel's options.
_DECORATORS = f"{__package__}.compiled"


def _names_in(code: CodeType) -> list[str]:
    """Globals and attributes alike, so a few too many."""
    nested = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant)]
    return list(dict.fromkeys([*code.co_names, *nested]))


def _source(module: ModuleType) -> str:
    try:
        return inspect.getsource(module)
    except (OSError, TypeError):
        return ""


class Fingerprints:
    """Digests for the kernels of `package`. Each definition is read once, as numba compiles each kernel once."""

    def __init__(self, package: str) -> None:
        self._packages = {package, __name__.partition(".")[0]}
        self._read: dict[Any, tuple[bytes, list[Any]]] = {}

    def of(self, *values: object) -> str:
        reached: list[Any] = []
        digest = hashlib.sha256(repr(self._describe(values, reached)).encode())
        numbers = {definition: number for number, definition in enumerate(dict.fromkeys(reached))}
        queue = list(numbers)
        for definition in queue:
            if definition not in self._read:
                reached = []
                description = repr(self._contents(definition, reached))
                self._read[definition] = hashlib.sha256(description.encode()).digest(), reached
            own_digest, reached = self._read[definition]
            for other in reached:
                if other not in numbers:
                    numbers[other] = len(queue)
                    queue.append(other)
            digest.update(own_digest + repr([numbers[other] for other in reached]).encode())
        return digest.hexdigest()

    def _is_own(self, module: str | None) -> bool:
        return module is not None and module != _DECORATORS and module.partition(".")[0] in self._packages

    def _contents(self, definition: Any, reached: list[Any]) -> object:
        """What a function, a class or a module holds. The definitions that it refers to are added to `reached`."""
        if isinstance(definition, ModuleType):
            source = _source(definition)
            if not _EXTENDS_NUMBA.search(source):
                return None
            members = {name: value for name, value in vars(definition).items() if not name.startswith("__")}
            return source, self._describe(members, reached, re.findall(r"\.(\w+)", source))
        if module := sys.modules.get(definition.__module__):
            reached.append(module)
        if isinstance(definition, type):
            if issubclass(definition, tuple):  # Numba sees a named tuple's fields, and none of its methods.
                return self._describe([getattr(definition, key, ()) for key in ("_fields", "_field_defaults")], reached)
            if issubclass(definition, Enum):
                return self._describe({name: each.value for name, each in definition.__members__.items()}, reached)
            # Python keeps notes of its own in a class, and adds to them when an instance is first pickled.
            members = {
                name: value
                for name, value in vars(definition).items()
                if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
            }
            return self._describe((definition.__bases__, members), reached)
        names = _names_in(definition.__code__)
        named = {name: definition.__globals__[name] for name in names if name in definition.__globals__}
        cells = [cell.cell_contents for cell in definition.__closure__ or ()]
        parts = definition.__code__, definition.__defaults__, definition.__kwdefaults__, cells, named
        return self._describe(parts, reached, names)

    def _describe(self, value: Any, reached: list[Any], attributes: Iterable[str] = ()) -> object:
        """Something whose `repr` is the same in every process. Of a module, only the given attributes count."""

        def each(*items: object) -> list[object]:
            return [self._describe(item, reached, attributes) for item in items]

        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return value
        if isinstance(value, tuple | list):
            return each(type(value), *value)
        if isinstance(value, dict):
            return each(dict, *value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(repr, each(*sorted(value, key=repr))))
        if isinstance(value, np.ndarray | np.generic):
            return repr(value.dtype), value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames
            return arguments, value.co_code, value.co_exceptiontable, value.co_names, each(*value.co_consts)
        if isinstance(value, ModuleType):
            held = [name for name in attributes if name in vars(value)] if self._is_own(value.__name__) else []
            # Each step uses up a name, so modules that import each other are not followed for ever.
            rest = {name: [other for other in attributes if other != name] for name in held}
            return value.__name__, [(name, self._describe(vars(value)[name], reached, rest[name])) for name in held]
        if isinstance(value, Dispatcher):
            return each(value.py_func, sorted(value.targetoptions.items()), value.locals)
        if isinstance(value, types.Type):
            # A named tuple's type is printed without its fields.
            members = value.types if isinstance(value, types.BaseTuple) else ()
            return str(value), each(type(value), getattr(value, "instance_class", None), *members)
        if isinstance(value, FunctionType | type):
            if self._is_own(value.__module__):
                reached.append(value)
            return value.__module__, value.__qualname__
        if isinstance(value, partial):
            return each(value.func, value.args, value.keywords)
        if isinstance(value, property):
            return each(value.fget)
        if hasattr(value, "__wrapped__"):  # an intrinsic, for one
            return each(type(value), value.__wrapped__)
        if self._is_own(type(value).__module__) and not isinstance(value, Enum):
            return each(type(value), value.__getstate__())
        return each(type(value), _ADDRESS.sub("", repr(value)))
