"""The picture that `cobiphik reconstruct --plot` draws, for a field in one to three dimensions."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from phik_lib.plotting.fields import draw_field
from phik_lib.plotting.style import WIDTH, panels, use_style

Array = NDArray[Any]
_MOST_DOTS = 20_000
_MARKERS: dict[str, Any] = {"mfc": "white", "mec": "black", "mew": 0.8, "linestyle": ""}


def save_result(
    path: Path, ensemble: Any, result: Any, X: Array, y: Array, suggested: Array
) -> None:
    """Draw `result_figure` into a file, and leave Matplotlib's settings as they were."""
    with plt.rc_context():
        use_style()
        figure = result_figure(ensemble, result, X, y, suggested)
        figure.savefig(path, dpi=150, bbox_inches="tight")
        plt.close(figure)


def result_figure(ensemble: Any, result: Any, X: Array, y: Array, suggested: Array) -> Figure:
    """Draw the mean and its uncertainty, with squares for sensors and stars for suggestions.

    `ensemble` comes from ``read_ensemble`` and `result` from ``to_dataset``.
    """
    names = [_with_units(name, result[name].attrs.get("units")) for name in ensemble.coordinates]
    label = _with_units(result.attrs["variable"], result.attrs["units"])
    fields = {name: result[name].to_numpy().ravel() for name in ("mean", "std", "lower", "upper")}
    with plt.rc_context({"text.parse_math": False}):  # Names come from the user's files.
        if len(names) == 1:
            figure = _line(ensemble.points[:, 0], fields, X[:, 0], y, suggested[:, 0])
            figure.axes[0].set(xlabel=names[0], ylabel=label)
            figure.axes[0].collections[0].set_label(f"{100 * result.attrs['level']:g}% interval")
        else:
            figure = _maps(ensemble, fields, X, suggested, names, result.attrs["units"])
        ax = figure.axes[0]
        ax.plot([], [], "s", label="sensor", **_MARKERS)
        if len(suggested):
            ax.plot([], [], "*", ms=10, label="suggested", **_MARKERS)
        figure.legend(loc="outside lower center", ncols=4)
        figure.suptitle(f"{result.attrs['variable']} by {result.attrs['method']}")
    return figure


def _with_units(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units else name


def _line(x: Array, fields: dict[str, Array], X: Array, y: Array, suggested: Array) -> Figure:
    figure, ax = panels()
    order = np.argsort(x)
    x, mean = x[order], fields["mean"][order]
    ax.fill_between(x, fields["lower"][order], fields["upper"][order], alpha=0.25, linewidth=0)
    ax.plot(x, mean, label="mean")
    ax.plot(X, y, "s", **_MARKERS)
    ax.plot(suggested, np.interp(suggested, x, mean), "*", ms=10, **_MARKERS)
    return figure


def _maps(
    ensemble: Any,
    fields: dict[str, Array],
    X: Array,
    suggested: Array,
    names: list[str],
    units: str,
) -> Figure:
    points, cells = ensemble.points, ensemble.cells
    if ensemble.geometry == "sphere":
        west = _west(points[:, 1])
        points, X, suggested = (_on_map(p, west) for p in (points, X, suggested))
        names = [f"{name} (°)" for name in ensemble.coordinates[::-1]]
        if cells is not None:  # A cell across the map's edge would be smeared over its width.
            cells = cells[np.ptp(points[cells, 0], axis=1) < 180]
    is_flat = len(names) == 2
    is_surface = is_flat and np.linalg.matrix_rank(points - points[0]) == 2
    is_surface &= cells is None or cells.shape[1] == 3
    width, height, *_ = np.ptp(points, axis=0)
    stacked = is_flat and height < 0.7 * width
    figure, axes = panels(
        *((2, 1) if stacked else (1, 2)),
        height=2.4 + 2 * (WIDTH - 2) * np.clip(height / width, 0.25, 0.5) if stacked else 4.6,
        subplot_kw={} if is_flat else {"projection": "3d", "computed_zorder": False},
    )
    shown = [("mean", "value", "mean"), ("std", "std", "standard deviation")]
    for ax, (name, kind, title) in zip(axes, shown, strict=True):
        if is_surface:
            domain = SimpleNamespace(points=points, cells=cells)
            artist: Any = draw_field(ax, domain, fields[name], kind=kind)
            if not 0.1 < height / width < 10:  # Too thin to read to scale, or in two units.
                ax.set_aspect("auto")
        else:
            dots = np.random.default_rng(0).permutation(np.flatnonzero(ensemble.valid))[:_MOST_DOTS]
            colors = {"c": fields[name][dots], "cmap": "viridis" if kind == "value" else "magma"}
            artist = ax.scatter(*points[dots].T, s=8, **colors)
        artist.set_rasterized(True)
        for part, marker, size in (X, "s", 5), (suggested, "*", 10):
            ax.plot(*part.T, marker, ms=size, zorder=9, clip_on=False, **_MARKERS)
        ax.set(title=title, **{f"{a}label": n for a, n in zip("xyz", names, strict=False)})
        figure.colorbar(artist, ax=ax, label=units, location="right" if stacked else "bottom")
    if stacked:
        axes[0].set_xlabel("")
    return figure


def _west(longitudes: Array) -> float:
    """Where to cut the globe: as the file does, unless that would tear a region in two."""
    ring = np.unique(longitudes)
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    cut = int(gaps.argmax()) if gaps.max() > max(30, 1.5 * gaps[0]) else 0
    return float(ring[cut] - gaps[cut] / 2)


def _on_map(points: Array, west: float) -> Array:
    longitudes = points[:, 1] - 360 * np.floor((points[:, 1] - west) / 360)
    return np.column_stack([longitudes, points[:, 0]])
