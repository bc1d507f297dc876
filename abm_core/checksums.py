"""Checksums of code, which tell apart what a version number does not.

epiloom itself is summed from its files, so that any two machines can compare it. A kernel or a
user's model is summed as it stands in memory, with every function and constant that it reads.
"""

import dis
import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, EnumType
from functools import cache, lru_cache, partial
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from abm_core.bundled import DATA

_PACKAGES = ("epiloom", "abm", "abm_core", "aggregate", "locations", "populations", "schedules")
_SUFFIXES = (".py", ".html", ".toml", ".csv")
_KNOWN_BY_REPR = ("datetime", "decimal", "fractions", "numba.core.types")  # kinds, by module
_BOOKKEEPING = ("__", "_abc_", "model_config", "model_fields", "model_computed_fields")
_MUTATING_METHODS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}


def _list_files(folder: str, name: str) -> Iterator[tuple[str, str, int, int]]:
    """Yield each file's name within epiloom, its path, its size and when it last changed."""
    try:
        entries = list(os.scandir(folder))
    except OSError:
        return
    for entry in entries:
        if entry.name.startswith(".") or entry.name == "__pycache__" or entry.path == str(DATA):
            continue
        if entry.is_dir():
            yield from _list_files(entry.path, f"{name}/{entry.name}")
        elif entry.name.endswith(_SUFFIXES) and entry.is_file():
            status = entry.stat()
            yield f"{name}/{entry.name}", entry.path, status.st_size, status.st_mtime_ns


@lru_cache(maxsize=1)
def _checksum_of_files(files: tuple[tuple[str, str, int, int], ...]) -> str:
    digest = hashlib.sha256()
    for name, path, *_ in files:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (twice as fast as a Path)
            text = file.read()
        digest.update(f"\0{name}\0".encode(errors="replace"))
        digest.update(text.replace(b"\r\n", b"\n") if b"\r" in text else text)
    return digest.hexdigest()[:16]


def _checksum_on_disk() -> str:
    """Sum the source and the bundled data, alike for a wheel and for any checkout."""
    folders = {name: Path(__file__).parents[1] / name for name in _PACKAGES} | {"data": DATA}
    files = (file for name, folder in folders.items() for file in _list_files(str(folder), name))
    return _checksum_of_files(tuple(sorted(files)))


_LOADED = _checksum_on_disk()


def loaded_checksum() -> str:
    """Return the checksum that epiloom's files had when this process loaded them."""
    return _LOADED


def current_checksum() -> str:
    """Return `loaded_checksum`, or one that no other process has loaded if the files have changed.

    After a change this process may be running the old code, the new code, or some of each.
    """
    on_disk = _checksum_on_disk()
    return _LOADED if on_disk == _LOADED else checksum_of([_LOADED, on_disk])


def model_checksums(sections: dict[str, Any]) -> dict[str, str]:
    """Return the checksums of those among a study's sections that are users' own models."""
    classes = {name: type(section) for name, section in sections.items()}
    return {
        name: checksum_of(model, package=_package_of(model.__module__))
        for name, model in classes.items()
        if _package_of(model.__module__) not in _PACKAGES
    }


def checksum_of(thing: object, package: str | None = None) -> str:
    """Sum a value, function or class together with all that it reads, however indirectly.

    Libraries count by name only, and so does epiloom outside its compiled functions.

    Args:
        thing: What to sum.
        package: One to look into even if it is installed among the libraries.
    """
    walk = _Walk(package, set())
    description = walk.describe(thing)
    if walk.variables:  # which some functions may have been seen to read before one wrote them
        description = _Walk(package, walk.variables).describe(thing)
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]


def _package_of(module: str | None) -> str:
    return str(module).partition(".")[0]


class _Walk:
    """Describes code as nested lists of plain values, which are the same in every process.

    Attributes:
        variables: Global names that the code itself changes, such as a counter or a cache.
            Their values are left out.
    """

    def __init__(self, package: str | None, variables: set[str]) -> None:
        self._package, self.variables = package, variables
        self._seen: dict[int, object] = {}  # holding each keeps its id from being used again

    def describe(self, value: Any) -> object:
        """Describe anything. An object of an unknown kind counts only by the name of its class."""
        if isinstance(value, Enum):
            return [value.name, self.describe(type(value))]
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.hasobject:
                return self.describe(value.tolist())
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if value is None or isinstance(value, int | float | complex | str | bytes | range):
            return value
        if isinstance(value, np.dtype):
            return str(value)
        if isinstance(value, tuple):
            return [getattr(value, "_fields", ()), *map(self.describe, value)]
        if isinstance(value, set | frozenset):
            return sorted(repr(_Walk(self._package, self.variables).describe(v)) for v in value)
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames
            return [value.co_code, value.co_exceptiontable, names, self.describe(value.co_consts)]
        if isinstance(value, ModuleType):
            return "module"
        if id(value) in self._seen:
            return "as before"
        self._seen[id(value)] = value
        return self._describe_once(value)

    def _describe_once(self, value: Any) -> object:
        """Describe something that can refer back to itself."""
        if isinstance(value, list):
            return list(map(self.describe, value))
        if isinstance(value, dict):
            return list(map(self.describe, value.items()))
        if isinstance(value, type):
            return self._describe_class(value)
        if isinstance(value, FunctionType) and self._is_users(value.__module__):
            return self._describe_function(value, self._globals_read(value.__code__))
        if _package_of(type(value).__module__) == "numba" and hasattr(value, "py_func"):
            # Taking every name for a global is many times faster than reading the instructions.
            names = _names_in(value.py_func.__code__)
            read = self._describe_function(value.py_func, names)
            return [read, self.describe(sorted(value.targetoptions.items()))]
        if isinstance(value, partial):
            return self.describe((value.func, value.args, value.keywords))
        if isinstance(value, MethodType):
            return self.describe((value.__func__, value.__self__))
        if isinstance(value, property):
            return self.describe(value.fget)
        if isinstance(value, SimpleNamespace) or self._is_users(type(value).__module__):
            return self.describe((type(value), getattr(value, "__dict__", None)))
        if _package_of(type(value).__module__) == "pandas" and hasattr(value, "to_dict"):
            return self.describe(value.to_dict())
        if str(type(value).__module__).startswith(_KNOWN_BY_REPR):
            return repr(value)
        wrapped = getattr(value, "__wrapped__", None)
        return [getattr(value, "__name__", type(value).__name__), self.describe(wrapped)]

    def _describe_class(self, kind: type) -> object:
        if isinstance(kind, EnumType):
            members: dict[str, Any] = dict(kind.__members__)
            return [(name, self.describe(member.value)) for name, member in members.items()]
        if (fields := getattr(kind, "_fields", None)) and issubclass(kind, tuple):
            defaults = self.describe(getattr(kind, "_field_defaults", None))
            return [kind.__module__, kind.__name__, fields, defaults]
        if not self._is_users(kind.__module__):
            return kind.__name__
        attributes = [
            (name, value)
            for name, value in sorted(vars(kind).items())
            if isinstance(value, FunctionType) or not name.startswith(_BOOKKEEPING)
        ]
        private = vars(kind).get("__private_attributes__", {})  # where pydantic moves `_rate = 2`
        attributes += [(name, entry.default) for name, entry in private.items()]
        return self.describe((attributes, kind.__bases__))

    def _describe_function(self, function: FunctionType, names: Iterable[str]) -> object:
        code, scope = function.__code__, function.__globals__
        read = {n: scope[n] for n in names if n in scope and n not in self.variables}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                read[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        values = list(read.items())
        modules = [value for value in read.values() if isinstance(value, ModuleType)]
        for module in modules:  # which grows by the submodules that are named
            for name in _names_in(code):
                if (value := vars(module).get(name)) is None:
                    continue
                if isinstance(value, ModuleType):
                    modules += [] if value in modules else [value]
                elif self._is_users(module.__name__) or _package_of(module.__name__) in _PACKAGES:
                    values.append((name, value))
        values += [(n, m.__name__) for n, m in read.items() if isinstance(m, ModuleType)]
        return self.describe((code, function.__defaults__, function.__kwdefaults__, *values))

    def _globals_read(self, code: CodeType) -> list[str]:
        """Return the global names that code reads, and note those that it changes."""
        steps = list(dis.get_instructions(code))
        starts = [step.positions[::2] if step.positions else None for step in steps]
        stores = {
            at for step, at in zip(steps, starts, strict=True) if step.opname == "STORE_SUBSCR"
        }
        names = []
        for (step, following), at in zip(pairwise(steps), starts, strict=False):
            if step.opname == "STORE_GLOBAL":
                self.variables.add(step.argval)
            elif step.opname == "LOAD_GLOBAL":
                names.append(step.argval)
                is_attribute = following.opname in ("LOAD_ATTR", "LOAD_METHOD")
                if at in stores or (is_attribute and following.argval in _MUTATING_METHODS):
                    self.variables.add(step.argval)
        inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
        return [*names, *(name for part in inner for name in self._globals_read(part))]

    def _is_users(self, module: str | None) -> bool:
        """Return whether a module is neither epiloom's nor a library's."""
        package = _package_of(module)
        if package in (self._package, "__main__"):
            return True
        if package in _PACKAGES or package in sys.stdlib_module_names:
            return False
        file = str(getattr(sys.modules.get(package), "__file__", ""))
        return "site-packages" not in file and "dist-packages" not in file


def _names_in(code: CodeType) -> list[str]:
    """Return the global names and the attributes that code mentions."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for part in inner for name in _names_in(part))]


# Whatever reads an input, draws, computes or writes a result.
_LIBRARIES = (
    *("arviz-stats", "jinja2", "llvmlite", "matplotlib", "mesa", "numba", "numpy", "openpyxl"),
    *("pandas", "pyarrow", "pydantic", "pyreadstat", "pyscipopt", "rdata", "salib", "scipy"),
    *("spotpy", "tomli-w", "xlrd"),
)


@cache
def versions() -> dict[str, str]:
    """Return the versions of epiloom and of what its numbers and files depend on."""
    found = {"python": platform.python_version()}
    for name in ("epiloom", *_LIBRARIES):
        for package in metadata.distributions(name=name):  # none, if it is an extra
            # Asking for `version` parses the whole file, which takes several times as long.
            line = re.search(r"^Version: (\S+)", package.read_text("METADATA") or "", re.MULTILINE)
            found[name] = line[1] if line else package.version
            break
    return found


def other_versions(theirs: Mapping[str, str]) -> str:
    """Name the versions that differ from ours, as in `numpy 2.1.0 (here 2.2.0)`, if any do."""
    return ", ".join(
        f"{name} {theirs[name]} (here {ours})"
        for name, ours in versions().items()
        if theirs.get(name, ours) != ours
    )
