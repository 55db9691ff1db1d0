from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from solvers import heat, mesh


def signed_areas(corners):
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


@pytest.mark.parametrize(("h", "printed"), [(heat.FINE_H, 1319), (heat.COARSE_H, 96)])
def test_named_meshes_match_the_paper_and_are_well_shaped(h, printed):
    points, cells = mesh.plate(h)
    assert len(points) == pytest.approx(printed, rel=0.1)
    corners = points[cells] @ [1, 1j]
    angles = np.angle((np.roll(corners, 1, 1) - corners) / (np.roll(corners, -1, 1) - corners))
    assert np.degrees(angles).min() > 22


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(0.02, 0.1))
@example(heat.FINE_H)
@example(heat.COARSE_H)
def test_triangles_tile_the_plate_and_follow_its_boundary(h):
    points, cells = mesh.plate(h)
    uses = Counter(frozenset(cell[[i - 1, i]]) for cell in cells for i in range(3))
    assert set(uses.values()) == {1, 2}
    assert len(points) - len(uses) + len(cells) == -1  # Euler's formula with two holes

    x, y = points.T
    rims = [np.isclose(np.hypot(x - center, y), radius) for center, radius in mesh.HOLES]
    curves = [x == -0.5, x == 0.5, y == -0.2, y == 0.2, *rims]
    for edge in (list(edge) for edge, count in uses.items() if count == 1):
        assert any(curve[edge].all() for curve in curves)

    polygons = sum(
        rim.sum() / 2 * radius**2 * np.sin(2 * np.pi / rim.sum())
        for rim, (_, radius) in zip(rims, mesh.HOLES, strict=True)
    )
    areas = signed_areas(points[cells])
    assert areas.min() > 0.1 * h**2
    assert areas.sum() == pytest.approx(0.4 - polygons, rel=1e-12)


@pytest.mark.parametrize("h", [0, -0.1, 0.5, 1e-6, np.nan, "0.02"])
def test_bad_size_is_refused(h):
    with pytest.raises(ValueError, match="h must"):
        mesh.plate(h)
