"""Import paths of released versions, forwarded to where their code lives now.

Programs import from these paths, and pickles name them.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Below `phik_lib`: "old.module" to its new one, and "old.module:name" where one name went
#: elsewhere or was changed.
MOVED = {
    "_storage": "ensemble.storage",
    "autoregression": "gaussian.autoregression",
    "bifidelity": "model.biphik",
    "bounds_constants": "bounds.constants",
    "calibrated": "model.calibrated.model",
    "calibrated_covariance": "model.calibrated.covariance",
    "calibrated_parameters": "model.calibrated.parameters",
    "cokriging": "model.cokriging",
    "commands.reconstruct_options": "commands._options",
    "commands.reconstruct_sensors": "validation.suspects",
    "commands.reconstruct_sensors:FORMAT_VERSION": "commands._sensors:FORMAT_VERSION",
    "commands.reconstruct_sensors:sensor_table": "commands._sensors:sensor_table",
    "commands.reconstruct_steps": "commands._reconstruct",
    "cophik": "model.cophik",
    "files._netcdf": "files.formats.netcdf",
    "geometry": "space.geometry",
    "interpolation": "space.interpolation",
    "kernels": "gaussian.kernels",
    "kriging": "model.kriging",
    "learning": "placement.learning",
    "lifted": "fidelity.lifted",
    "lifting_error": "fidelity.lifting_error",
    "likelihood": "gaussian.likelihood",
    "multilevel": "fidelity.multilevel",
    "phik": "model.phik",
    "pivoting": "fidelity.pivoting",
    "planning": "placement.planning",
    "planning:Field": "placement.planning:Candidates",
    "planning:Plan": "placement.planning:SensorPlan",
    "plotting.bounds": "chapters.bounds",
    "plotting.experiments": "chapters.experiments",
    "plotting.experiments_figures": "chapters.experiments_figures",
    "plotting.overview": "chapters.overview",
    "plotting.report": "chapters.report",
    "plotting.rivals": "chapters.rivals",
    "readings": "model.readings",
    "selection": "fidelity.selection",
    "sites": "ensemble.sites",
}
_MOVED = {f"phik_lib.{old}": f"phik_lib.{new}" for old, new in MOVED.items()}


class _Forwarded(ModuleType):
    """An old module, whose names are looked up in their new homes."""

    def _home(self, name: str) -> tuple[ModuleType, str]:
        new = _MOVED.get(f"{self.__name__}:{name}", f"{_MOVED[self.__name__]}:{name}")
        module, _, name = new.partition(":")
        return import_module(module), name

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [name for name in dir(self) if not name.startswith("_")]
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(*self._home(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__"):
            super().__setattr__(name, value)
        else:
            setattr(*self._home(name), value)

    def __delattr__(self, name: str) -> None:
        delattr(*self._home(name))

    def __dir__(self) -> list[str]:
        renamed = [old.partition(":")[2] for old in _MOVED if old.startswith(f"{self.__name__}:")]
        return dir(import_module(_MOVED[self.__name__])) + renamed


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Forwarded(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """A forwarded module has no code of its own."""


def install() -> None:
    sys.meta_path.append(_Finder())


def submodule(package: str, name: str) -> ModuleType:
    """For a package's ``__getattr__``: the moved module that was once its attribute."""
    if f"{package}.{name}" not in _MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")
