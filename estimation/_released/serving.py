"""Keeps the names of earlier releases working, so that today's modules carry no aliases.

Each package has a folder `_released`, with tables (`*.txt`) and the code that only old callers use. A table has one
line for each old name:

    pkg.old_module -> pkg.module                     a module that moved or was renamed
    pkg.module:old -> pkg.other:new                  a name, in a module that may be gone
    pkg.module:old -> pkg.other:                     ... that only moved
    pkg.module:old -> :new                           ... that was only renamed
    pkg.module:Class.old -> new                      a method, attribute, or field with its constructor's keyword
    pkg.module:Class.old -> pkg._released.x:old      a method or property that the class no longer has
    pkg.module:function(old) -> new                  a keyword, also of `Class(old)` or `Class.method(old)`

The last three name the class or function where it is defined today, in a table of that package. With a renamed
keyword both spellings work, and `inspect.signature` shows the released one. If the function was renamed too, give its
old name instead, which leaves today's untouched. No target is imported before it is used.

A renamed field is listed under its released name by `dataclasses.fields`, `asdict`, `_fields` and `_asdict`, and so by
whatever is built on them. Numba is, so a named tuple's field that compiled code reads by name cannot be renamed. Nor
can a method that plug-ins override, because a call by today's name would miss the override.
"""

import copy
import functools
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# For each module, its old names and their targets. The name "" stands for the whole module.
ENTRIES: dict[str, dict[str, str]] = defaultdict(dict)


def serve_released_names(package_file: str) -> None:
    """Reads the tables of the package whose `__init__.py` is given."""
    folder = os.path.join(os.path.dirname(package_file), "_released")
    for table in (name for name in os.listdir(folder) if name.endswith(".txt")):
        with open(os.path.join(folder, table), encoding="utf-8") as lines:
            for line in lines:
                if entry := line.partition("#")[0].strip():
                    old, target = entry.split(" -> ")
                    module, _, name = old.partition(":")
                    ENTRIES[module][name] = target
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in ENTRIES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            # A module that is gone is loaded from the empty `_released/__init__.py`.
            empty = os.path.join(sys.modules[name.partition(".")[0]].__path__[0], "_released", "__init__.py")
            spec = ModuleSpec(name, None, origin=empty, is_package=any(key.startswith(f"{name}.") for key in ENTRIES))
            spec.has_location = True
        spec.loader = _Loader(name, str(spec.origin))
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        keywords: dict[str, dict[str, str]] = defaultdict(dict)
        for name, target in ENTRIES[self.name].items():
            if name.endswith(")"):
                function, old = name[:-1].split("(")
                keywords[function][old] = target
            elif "." in name:
                owner, old = name.split(".")
                setattr(cls := vars(module)[owner], old, _Member(target))
                if target in getattr(cls, "__dataclass_fields__", getattr(cls, "_fields", ())):
                    keywords[owner][old] = target
                    _list_field_as_released(cls, target, old)
        for function, renamed in keywords.items():
            if function not in ENTRIES[self.name]:
                _accept_keywords(module, function, renamed)
        vars(module)["__getattr__"] = functools.partial(_old_name, module, keywords)


def _old_name(module: ModuleType, keywords: dict[str, dict[str, str]], name: str) -> Any:
    entries = ENTRIES[module.__name__]
    if name in entries:
        home, _, new = entries[name].partition(":")
        found = getattr(import_module(home or module.__name__), new or name)
        return _old_function(found, module.__name__, name, **keywords[name]) if name in keywords else found
    if name == "__all__":
        names = [*vars(module), *entries, *(vars(import_module(entries[""])) if "" in entries else ())]
        return [name for name in names if name.isidentifier() and not name.startswith("_")]
    if "" in entries and not name.startswith("__"):
        return getattr(import_module(entries[""]), name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


@functools.cache
def _old_function(function: Callable[..., Any], module: str, name: str, /, **renamed: str) -> Callable[..., Any]:
    """One object under the old name, which is how pickle sends a function to a process pool."""
    call = _with_keywords(function, renamed)
    call.__module__, call.__name__, call.__qualname__ = module, name, name
    return call


def _list_field_as_released(cls: Any, new: str, old: str) -> None:
    def rekeyed(by_field: dict[str, Any]) -> dict[str, Any]:
        return {old if name == new else name: value for name, value in by_field.items()}

    cls.__annotations__ = rekeyed(cls.__annotations__)
    if issubclass(cls, tuple):
        cls._fields, cls._field_defaults = tuple(cls.__annotations__), rekeyed(cls._field_defaults)
    else:
        # A copy, because a dataclass shares its fields with its bases and subclasses.
        field = copy.copy(cls.__dataclass_fields__[new])
        field.name = old
        cls.__dataclass_fields__ = rekeyed(cls.__dataclass_fields__ | {new: field})
        if "__slots__" not in vars(cls):
            cls.__setstate__ = _unpickle


def _unpickle(instance: Any, state: dict[str, Any]) -> None:
    """Loads a dataclass that was pickled with either spelling of its fields. Fields added since get their defaults."""
    for name, value in state.items():
        object.__setattr__(instance, name, value)
    for name, field in instance.__dataclass_fields__.items():
        if not hasattr(instance, name) and callable(field.default_factory):
            object.__setattr__(instance, name, field.default_factory())


class _Member:
    def __init__(self, target: str) -> None:
        self.home, _, self.name = target.rpartition(":")

    def __get__(self, instance: object, owner: type) -> Any:
        if self.home:
            return getattr(import_module(self.home), self.name).__get__(instance, owner)
        return getattr(owner if instance is None else instance, self.name)

    def __set__(self, instance: object, value: object) -> None:
        # Not setattr: pickle and a subclass's constructor also set the fields of a frozen dataclass.
        object.__setattr__(instance, self.name, value)


def _accept_keywords(module: ModuleType, path: str, renamed: dict[str, str]) -> None:
    class_name, _, name = path.rpartition(".")
    owner = vars(module)[class_name] if class_name else module
    if isinstance(cls := vars(owner)[name], type):
        owner, name = cls, "__new__" if issubclass(cls, tuple) else "__init__"
        if issubclass(cls, tuple):
            type.__setattr__(cls, "_replace", _with_keywords(vars(cls)["_replace"], renamed))
    found = vars(owner).get(name) or getattr(owner, name)
    if isinstance(found, staticmethod | classmethod):
        setattr(owner, name, type(found)(_with_keywords(found.__func__, renamed)))
    else:
        setattr(owner, name, _with_keywords(found, renamed))


def _with_keywords(function: Callable[..., Any], renamed: dict[str, str]) -> Callable[..., Any]:
    import inspect

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        # Today's spelling wins, because `dataclasses.replace` passes the released one beside it.
        for old in renamed.keys() & keywords.keys():
            keywords.setdefault(renamed[old], keywords.pop(old))
        return function(*arguments, **keywords)

    signature, released = inspect.signature(function), {new: old for old, new in renamed.items()}
    parameters = [one.replace(name=released.get(name, name)) for name, one in signature.parameters.items()]
    vars(call)["__signature__"] = signature.replace(parameters=parameters)
    return call
