"""Timing two programs side by side, and the row of the report that results."""

import cProfile
import pstats
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from phik_lib.validation.scores import relative_error


@dataclass(frozen=True)
class Run:
    """What a program returned, its best wall time, and the most memory that it allocated."""

    name: str
    work: Callable[[], Any]
    result: Any
    seconds: float
    megabytes: float


def run(name: str, work: Callable[[], Any]) -> Run:
    """Run once with allocations traced, then time it for 3 s, and at least thrice or for 45 s."""
    first = once(name, work, traced=True)
    times: list[float] = []
    while len(times) < 30 and sum(times) < (3 if len(times) >= 3 else 45):
        times.append(once(name, work).seconds)
    return replace(first, seconds=min(times))


def once(name: str, work: Callable[[], Any], *, traced: bool = False) -> Run:
    """Time a program in one run. Its memory is measured only if `traced`, which slows it."""
    if traced:
        tracemalloc.start()
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Run(name, work, result, seconds, peak / 1e6)


def profile(work: Callable[[], Any]) -> dict[str, float]:
    """The five functions that take the most time, not counting their calls, and their shares."""
    profiler = cProfile.Profile()
    profiler.runcall(work)
    own = {
        name if file == "~" else f"{name} in {Path(file).name}": times[2]
        for (file, _, name), times in pstats.Stats(profiler).stats.items()  # type: ignore[attr-defined]
    }
    slowest = sorted(own, key=lambda name: -own[name])[:5]
    return {name: own[name] / sum(own.values()) for name in slowest}


@dataclass(frozen=True)
class Row:
    """One figure against its target, with the check that the answers compared are alike."""

    work: str
    measure: str
    value: float
    target: str
    met: bool
    check: str = ""
    agrees: bool = True
    seconds: tuple[float, ...] = ()
    megabytes: tuple[float, ...] = ()
    profile: dict[str, float] | None = None  # Of our program, if it missed its target.


def faster(work: str, ours: Run, peer: Run, times: float | None, check: tuple[str, bool]) -> Row:
    """We should be `times` faster than the peer. With None, the peer is only shown."""
    ratio = peer.seconds / ours.seconds
    target = "none" if times is None else f"≥ {times:g}"
    measure = f"times faster than {peer.name}"
    return _with_costs(Row(work, measure, ratio, target, ratio >= (times or 0), *check), ours, peer)


def within(work: str, ours: Run, peer: Run, times: float, check: tuple[str, bool]) -> Row:
    """We should take at most `times` as long as the peer."""
    ratio = ours.seconds / peer.seconds
    measure = f"times as long as {peer.name}"
    return _with_costs(at_most(work, measure, ratio, times, check), ours, peer)


def at_most(
    work: str, measure: str, value: float, limit: float, check: tuple[str, bool] = ("", True)
) -> Row:
    """A figure with an upper limit."""
    return Row(work, measure, value, f"≤ {limit:g}", bool(value <= limit), *check)


def _with_costs(row: Row, ours: Run, peer: Run) -> Row:
    return replace(
        row,
        seconds=(ours.seconds, peer.seconds),
        megabytes=(ours.megabytes, peer.megabytes) if ours.megabytes and peer.megabytes else (),
        profile=None if row.met else profile(ours.work),
    )


def close(what: str, values: Any, reference: Any, tolerance: float) -> tuple[str, bool]:
    """The check that two answers agree to a relative tolerance."""
    error = relative_error(np.ravel(values), np.ravel(reference))
    return f"{what}: differs by {error:.0e}", error <= tolerance
