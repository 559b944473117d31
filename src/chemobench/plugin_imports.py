"""The modules beside a plug-in file that it imports. Their text travels with it, and is imported from memory."""

import ast
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from typing import Any, NoReturn

_PACKAGE_FILE = "__init__.py"
_folders: set[str] = set()  # that we have added to `sys.path`


@dataclass(frozen=True)
class ImportedModule:
    module: str
    path: Path  # on the machine that read it
    source: bytes = field(repr=False)


def read_imported_modules(source: str | bytes, folder: Path) -> tuple[ImportedModule, ...]:
    """Return the modules and whole packages of a folder that some code imports, directly or not."""
    found: list[ImportedModule] = []
    unread, seen = [source], {"chemobench", *sys.stdlib_module_names}
    while unread:
        for top in {name.partition(".")[0] for name in imported_names(syntax_nodes(unread.pop()))} - seen:
            seen.add(top)
            modules = list(_read(top, folder))
            found += modules
            unread += [each.source for each in modules]
    return tuple(sorted(found, key=lambda each: each.module))


def make_importable(modules: Sequence[ImportedModule], folder: Path) -> None:
    """Let `import` find these very texts, whether or not this machine has the folder."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # for compiled modules, and those whose names are computed
        _folders.add(str(folder))
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    if any(_FINDER.known.get(each.module, each) != each for each in modules):  # edited since a notebook's last run
        for each in modules:
            sys.modules.pop(each.module, None)
    _FINDER.known |= {each.module: each for each in modules}


def sent_package(module: str) -> list[ImportedModule]:
    """Return a module with the rest of its top package, if they came with a plug-in file."""
    return [each for name, each in _FINDER.known.items() if name.partition(".")[0] == module.partition(".")[0]]


def syntax_nodes(source: str | bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # importing it reports that, with the line
        return []


def imported_names(nodes: Sequence[ast.AST]) -> Iterator[str]:
    """Yield the dotted name of all that is imported by its absolute name, in a statement or by `import_module`."""
    for node in nodes:
        match node:
            case ast.Import(names=names):
                yield from (each.name for each in names)
            case ast.ImportFrom(module=str(module), names=names, level=0):
                yield from (f"{module}.{each.name}" for each in names)
            case ast.Call(
                func=ast.Name(id="import_module") | ast.Attribute(attr="import_module"),
                args=[ast.Constant(value=str(name)), *_],
            ) if name[:1].isidentifier():
                yield name


def _read(top: str, folder: Path) -> Iterator[ImportedModule]:
    """Yield a module, or each module of a package, unless an installed one of that name comes first."""
    single, package = folder / f"{top}.py", folder / top
    if not single.is_file() and not package.is_dir():
        return
    PathFinder.invalidate_caches()
    spec = PathFinder.find_spec(top, [*(entry for entry in sys.path if entry not in _folders), str(folder)])
    if spec and spec.origin and Path(spec.origin).parent.resolve() == folder and spec.origin.endswith(single.name):
        yield ImportedModule(top, single, single.read_bytes())
    elif spec and package.resolve() in (Path(each).resolve() for each in spec.submodule_search_locations or ()):
        files = {file for file in package.rglob("*.py") if _is_module(file, folder)}
        inits = {folder / parent / _PACKAGE_FILE for file in files for parent in file.relative_to(folder).parents[:-1]}
        for file in files | inits:
            parts = (file.parent if file in inits else file.with_suffix("")).relative_to(folder).parts
            yield ImportedModule(".".join(parts), file, file.read_bytes() if file in files else b"")


def _is_module(file: Path, folder: Path) -> bool:
    """Editors leave files that are none, such as those in `.ipynb_checkpoints`."""
    return file.is_file() and all(part.isidentifier() for part in file.relative_to(folder).with_suffix("").parts)


class _Loader(SourceFileLoader):
    def __init__(self, imported: ImportedModule) -> None:
        super().__init__(imported.module, str(imported.path))
        self._source = imported.source

    def get_data(self, path: str) -> bytes:
        return self._source if path == self.path else super().get_data(path)

    def path_stats(self, path: str) -> NoReturn:
        raise OSError  # so no bytecode is read or written: it would be that of the file on the disk


class _Finder:
    def __init__(self) -> None:
        self.known: dict[str, ImportedModule] = {}

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        found = self.known.get(name)
        return spec_from_file_location(name, found.path, loader=_Loader(found)) if found else None


_FINDER = _Finder()
