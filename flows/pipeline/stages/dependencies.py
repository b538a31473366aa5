"""The code and libraries that a piece of work depends on, found from the work itself.

The work names classes and functions. Their modules import others, and those import libraries,
which require more. All of these count, so nobody has to keep a list or raise a version number.
"""

import ast
import io
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib import metadata
from importlib.util import resolve_name
from types import FunctionType

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from linkfit import _installed
from linkfit._parsing import parsed_module
from linkfit.errors import LinkfitError
from linkfit.storage.hashing import value_hash

PACKAGE = "linkfit"
# A module that uses these may load anything in its folder, without an import statement.
LOADERS = {"importlib", "pkgutil"}


@dataclass(frozen=True)
class Dependencies:
    # Names in `SOURCE_AT_START`.
    files: frozenset[str]
    # The version of each library that those files import, and of all that these require.
    imported: dict[str, str]
    required: dict[str, str]

    @property
    def version(self) -> str:
        source = _installed.SOURCE_AT_START
        hashes = [(name, sha256(source[name]).hexdigest()) for name in sorted(self.files)]
        return value_hash([hashes, self.imported, self.required, sys.version_info[:2]])

    def require_unchanged(self) -> None:
        """Some modules are imported only when needed, so an upgrade could mix two versions."""
        before, now = _installed.SOURCE_AT_START, _installed.source_files()
        changed = {PACKAGE for name in self.files if now.get(name) != before[name]}
        removed = _installed.DISTRIBUTIONS_AT_START - _installed.distributions()
        changed |= {canonicalize_name(name.split("-")[0]) for name in removed} & {*self.required}
        if changed:
            raise LinkfitError(
                f"The installed code of {', '.join(sorted(changed))} changed while this process "
                "was running, so its result was not kept. Run again, after restarting any Dask "
                "workers or Python session."
            )


def dependencies_of(work: object) -> Dependencies:
    return of_modules(_modules_named_in(work))


@cache
def of_modules(modules: frozenset[str]) -> Dependencies:
    reached = _closure(modules, _imports)
    files = frozenset(name for module in reached for name in _files(module))
    outside = {module.split(".")[0] for module in reached} - {PACKAGE, *sys.stdlib_module_names}
    imported = {
        # A Dask worker may have imported a library long before it imported linkfit.
        name: str(getattr(sys.modules.get(module), "__version__", _version(name)))
        for module in sorted(outside)
        for name in _providers(module)
    }
    required = {name: _version(name) for name in sorted(_closure(imported, _requirements))}
    return Dependencies(files, imported, required)


def _modules_named_in(work: object) -> frozenset[str]:
    """Pickling visits every object in the work, and so meets each one's class."""
    modules = set()

    class Visitor(pickle.Pickler):
        def persistent_id(self, value: object) -> str | None:
            if not isinstance(value, type | FunctionType):
                return None
            modules.add(value.__module__)
            return value.__module__

    Visitor(io.BytesIO()).dump(work)
    return frozenset(module for module in modules if _source_name(module))


def _closure(start: Iterable[str], following: Callable[[str], Iterable[str]]) -> set[str]:
    reached, waiting = set(), set(start)
    while waiting:
        reached.add(name := waiting.pop())
        waiting |= set(following(name)) - reached
    return reached


def _source_name(module: str) -> str | None:
    path = module.replace(".", "/")
    names = (f"{path}.py", f"{path}/__init__.py")
    return next((name for name in names if name in _installed.SOURCE_AT_START), None)


@cache
def _files(module: str) -> list[str]:
    """A module's source, and any data files beside it."""
    if not (source := _source_name(module)):
        return []
    data = (name for name in _installed.SOURCE_AT_START if not name.endswith(".py"))
    return [source, *(name for name in data if _folder(name) == _folder(source))]


def _folder(name: str) -> str:
    return name.rpartition("/")[0]


@cache
def _imports(module: str) -> frozenset[str]:
    """What a module of linkfit imports anywhere in its text, and its own package."""
    source = _source_name(module)
    # The top package imports the tools of `open_results`, which no stage calls.
    if not source or module == PACKAGE:
        return frozenset()
    folder = _folder(source)
    tree = parsed_module(_installed.SOURCE_AT_START[source])
    names = {module.rpartition(".")[0], *_imported_in(tree, folder.replace("/", "."))}
    if names & LOADERS and module != __name__:
        within = (name for name in _installed.SOURCE_AT_START if name.startswith(f"{folder}/"))
        names |= {name.removesuffix(".py").replace("/", ".") for name in within}
    return frozenset(names)


def _imported_in(node: ast.AST, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield (origin := resolve_name("." * node.level + (node.module or ""), package))
        yield from (f"{origin}.{alias.name}" for alias in node.names)
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _imported_in(child, package)


@cache
def _providers(module: str) -> list[str]:
    """The libraries that install a module. Most have its name, which spares a slow search."""
    names = [module] if _version(module) else metadata.packages_distributions().get(module, [])
    return [canonicalize_name(name) for name in names]


@cache
def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return ""


@cache
def _requirements(library: str) -> list[str]:
    listed = map(Requirement, (_version(library) and metadata.requires(library)) or ())
    needed = (each for each in listed if not each.marker or each.marker.evaluate({"extra": ""}))
    return [canonicalize_name(each.name) for each in needed]
