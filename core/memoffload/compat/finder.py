"""An import hook that serves a table of moved names.

A module that lost names gets a module-level `__getattr__` (PEP 562), and a module that no longer exists is made up
of nothing else. The new module is imported only when an old name is asked for. Type checkers see none of this, so
they still report a misspelt name, and they report any use of an old path within the project.
"""

import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class MovedNameFinder(MetaPathFinder):
    """Takes part only in the import of a module that is the old home of a name in the table."""

    def __init__(self, moved: Mapping[str, str]) -> None:
        self._by_module: dict[str, dict[str, str]] = {}
        for old, new in moved.items():
            module, _, name = old.rpartition(".")
            self._by_module.setdefault(module, {})[name] = new

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        moved = self._by_module.get(fullname)
        if moved is None:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, MovedNameFinder))
        found = (finder.find_spec(fullname, path, target) for finder in others)
        spec = next(filter(None, found), ModuleSpec(fullname, None))
        spec.loader = _ForwardingLoader(spec.loader, moved)
        return spec


class _ForwardingLoader(Loader):
    """Runs the module's own loader, if the module still exists, and then adds the moved names."""

    def __init__(self, loader: Loader | None, moved: Mapping[str, str]) -> None:
        self._loader = loader
        self._moved = moved

    def exec_module(self, module: ModuleType) -> None:
        def forward(name: str) -> object:
            if name not in self._moved:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}", name=name, obj=module)
            new_module, _, new_name = self._moved[name].rpartition(".")
            return getattr(importlib.import_module(new_module), new_name)

        if self._loader:
            self._loader.exec_module(module)
        else:
            vars(module)["__all__"] = sorted(self._moved)
        vars(module)["__getattr__"] = forward

    def __getattr__(self, name: str) -> object:
        """Tracebacks and `inspect` ask a module's loader for its source."""
        return getattr(self._loader, name)


def install(moved: Mapping[str, str]) -> None:
    sys.meta_path.insert(0, MovedNameFinder(moved))
