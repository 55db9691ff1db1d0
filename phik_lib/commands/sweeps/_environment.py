"""What this machine runs a notebook with: the library's code, package versions, cores."""

import hashlib
import math
import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from phik_lib.commands._sources import PACKAGE, SHIPPED

NUMERICAL = ("numpy", "scipy", "scikit-fem")
_RECORDED = ("cobiphik", *NUMERICAL, "pandas", "xarray", "matplotlib", "papermill", "ipykernel")


def library_digest() -> str:
    """Hash the sources of both packages, to the same value in a checkout and from a wheel."""
    digest = hashlib.sha256()
    for package in (PACKAGE, PACKAGE.with_name("solvers")):
        for path in sorted(package.rglob("*.py"), key=Path.as_posix):
            name = path.relative_to(package.parent).as_posix()
            if not path.is_relative_to(SHIPPED) and "/." not in name:
                digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that shape a run."""
    found = {"python": platform.python_version()}
    for name in _RECORDED:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def usable_cores() -> int:
    """Count the cores that a batch system or a container lets this process use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):  # No such file, or "max" for no quota.
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores or 1, math.ceil(quota / period))
    return cores or 1
