"""Pickles name each class by its module, so the modules of release 0.1.0 must still answer."""

import importlib
import sys
from types import ModuleType
from typing import Any

OLD_MODULES = {
    "description": "algebra frozen investors lattices problem projects rank_dependent risks tree utilities",
    "optimisation": "solution",
}
NEW_HOMES = ("cppval", "cppval.problem.immutable", "cppval.investors.protocol", "cppval.programs.algebra")


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        for home in map(importlib.import_module, NEW_HOMES):
            if not name.startswith("_") and hasattr(home, name):
                return getattr(home, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def keep_old_addresses() -> None:
    for folder, modules in OLD_MODULES.items():
        for name in [f"cppval.{folder}", *(f"cppval.{folder}.{module}" for module in modules.split())]:
            sys.modules[name] = _OldModule(name)
