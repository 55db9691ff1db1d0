"""What counts as inside a domain, and the nearest location that does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull, Delaunay, KDTree

from phik_lib import Ensemble
from phik_lib.space.cells import grid_cells, neighbors, simplices
from phik_lib.space.geometry import cut_circle, east_of, embed
from phik_lib.space.mesh import MeshLocator
from phik_lib.space.seams import grid_simplices
from phik_lib.space.volumes import Volumes


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def own_position(points, geometry="euclidean", **options):
    """An ensemble whose members are its coordinates, so that `at` says where it read them."""
    return Ensemble(points, embed(points, geometry).T, geometry=geometry, **options)


def refuses(ensemble, x, message="outside"):
    with pytest.raises(ValueError, match=message):
        ensemble.at([x])


def tube(radii, count, heights=None):
    """A ring, or with `heights` a pipe, on a grid that does not repeat its first angle."""
    axes = [radii, np.linspace(0, 2 * np.pi, count, endpoint=False)]
    axes += [] if heights is None else [heights]
    radius, angle, *z = grid(*axes).T
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), *z])
    shape = tuple(len(axis) for axis in axes if len(axis) > 1)
    return own_position(points, cells=grid_simplices(points, shape, "euclidean"))


def spiral(n):
    k = np.arange(n) + 0.5
    return np.column_stack([np.degrees(np.arcsin(1 - 2 * k / n)), k * 137.50776405 % 360])


def globe(kind):
    latitudes = np.arange(-88.0, 90, 4)
    points = grid(latitudes, np.arange(2.0, 360, 4))
    cells = None
    if kind == "curvilinear":
        points[:, 0] += np.sin(np.radians(points[:, 1])) * np.cos(np.radians(points[:, 0]))
        cells = grid_simplices(points, (45, 90), "sphere")
    elif kind == "a step from the poles":
        points = grid(np.arange(-86.0, 87, 4), np.arange(-180.0, 180, 4))
    elif kind == "grid through the poles":
        points = grid(np.linspace(-90, 90, 46), np.arange(0.0, 360, 4))
        cells = grid_simplices(points, (46, 90), "sphere")
    elif kind != "grid":
        points = spiral(3000)
        cells = ConvexHull(embed(points, "sphere")).simplices if kind == "mesh" else None
    return own_position(points, "sphere", cells=cells)


@pytest.mark.parametrize(
    "kind",
    ["grid", "a step from the poles", "curvilinear", "grid through the poles", "mesh", "scattered"],
)
def test_a_globe_has_no_hole_at_a_pole_or_a_seam(kind):
    rng = np.random.default_rng(0)
    polar = np.column_stack([90 - 14 * rng.random(1500) ** 2, rng.uniform(-360, 360, 1500)])
    seam = grid(np.linspace(-90, 90, 61), [-0.1, 0, 0.1, 180])
    X = np.vstack([polar, -polar, seam, spiral(700)])
    ensemble = globe(kind)
    assert_allclose(ensemble.at(X).T, embed(X, "sphere"), atol=0.5)  # The steps are 4 degrees.
    assert_allclose(ensemble.at(ensemble.points), ensemble.members, atol=1e-9)


def test_the_coarsest_globe():
    points = np.array([[90, 0], [-90, 0], [0, 0], [0, 90], [0, 180], [0, -90.0]])
    cells = ConvexHull(embed(points, "sphere")).simplices
    X = spiral(200)
    read = own_position(points, "sphere", cells=cells).at(X).T
    directions = np.degrees(read / np.linalg.norm(read, axis=1, keepdims=True))
    assert_allclose(directions, embed(X, "sphere"), atol=1e-9)


@pytest.mark.parametrize("kind", ["grid", "mesh", "scattered"])
def test_a_band_around_the_globe_leaves_the_poles_outside(kind):
    points = grid(np.arange(-80.0, 81, 5), np.arange(0.0, 360, 5))
    cells = grid_simplices(points, (33, 72), "sphere") if kind == "mesh" else None
    ensemble = own_position(points[int(kind == "scattered") :], "sphere", cells=cells)
    refuses(ensemble, [90, 0], "outside.* 9.99 degrees away")
    refuses(ensemble, [-83, 11])
    assert_allclose(ensemble.nearest_inside([[86, 22.5]])[0], [[80, 22.5]], atol=0.02)


def test_the_fold_of_a_tripolar_grid_is_closed():
    # Confocal ellipses around the pole: the innermost runs along both sides of a cut.
    rho, angle = grid(np.linspace(1, 0.05, 11), np.radians(np.arange(5, 360, 10))).T
    x, y = 25 * np.cosh(rho) * np.cos(angle), 25 * np.sinh(rho) * np.sin(angle)
    points = np.column_stack([90 - np.hypot(x, y), np.degrees(np.arctan2(y, x))])
    ensemble = own_position(points, "sphere", cells=grid_simplices(points, (11, 36), "sphere"))
    X = grid(np.arange(66.0, 91), [0, 180])
    assert_allclose(ensemble.at(X).T, embed(X, "sphere"), atol=0.3)


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (4, 9), (4, 2, 5)])
def test_an_open_grid_gets_no_seam(shape):
    points = grid(*(np.geomspace(1, 50, n) for n in shape))
    assert_array_equal(grid_simplices(points, shape, "euclidean"), simplices(*grid_cells(shape)))


def test_a_strongly_stretched_grid_gets_no_seam():
    points = grid([0, 0.01, 0.1, 1.0], [0, 1.0])
    assert len(grid_simplices(points, (4, 2), "euclidean")) == 6


@pytest.mark.parametrize(
    ("longitudes", "west", "closed"),
    [
        (np.arange(0, 360, 10), 0, True),
        (np.arange(-180, 181, 10), -180, True),
        (np.arange(0.05, 360, 0.1), 0.05, True),
        ([160, 170, -180, -170], 160, False),
        ([0, 10, 340, 350], 340, False),
        ([-20, 5], -20, False),
        ([7], 7, False),
    ],
)
def test_cutting_the_circle(longitudes, west, closed):
    longitudes = np.array(longitudes, dtype=float)
    assert cut_circle(longitudes) == (west, closed)
    turned = east_of(west, longitudes)
    assert turned.min() == west and turned.max() <= west + 360
    assert_allclose(np.exp(1j * np.radians(turned)), np.exp(1j * np.radians(longitudes)))


@pytest.mark.parametrize("count", [8, 13, 48, 200])
@pytest.mark.parametrize("kind", ["ring", "shell", "solid", "long shell"])
def test_sensors_on_a_curved_wall(kind, count):
    heights = None if kind == "ring" else np.linspace(0, 300 if kind == "long shell" else 10, 6)
    ensemble = tube([1.0] if "shell" in kind else [0.6, 0.8, 1.0], count, heights)
    angle, z = np.random.default_rng(0).uniform(0, [2 * np.pi, 10], (100, 2)).T
    X = np.column_stack([np.cos(angle), np.sin(angle), z])[:, : ensemble.points.shape[1]]
    sagitta = 1 - np.cos(np.pi / count)
    assert np.linalg.norm(ensemble.at(X.round(4)).T - X, axis=1).max() < sagitta + 1e-4
    side = 2 * np.pi / count
    refuses(ensemble, X[0] * [1 + 0.3 * side, 1 + 0.3 * side, 1][: X.shape[1]])
    refuses(ensemble, X[0] * [0.3, 0.3, 1][: X.shape[1]], "in a hole")


def test_sensors_on_a_ball():
    nodes = np.radians(embed(spiral(300), "sphere"))
    X = np.radians(embed(spiral(500), "sphere"))
    solid = np.vstack([nodes, nodes[::5] / 2])
    for points, cells in (nodes, ConvexHull(nodes).simplices), (solid, Delaunay(solid).simplices):
        ensemble = own_position(points, cells=cells)
        assert_allclose(ensemble.at(X).T, X, atol=0.02)
        refuses(ensemble, 1.1 * X[0])


@pytest.mark.parametrize("x", [(0.5, -0.03), (1.03, 0.01), (0.53, 0.53), (-0.03, 1.03)])
def test_straight_walls_and_corners_get_no_such_room(x):
    refuses(own_position(np.array([[0, 0], [1, 0], [0, 1.0]]), cells=[[0, 1, 2]]), x)


def test_the_long_sides_of_a_hull_are_no_curved_wall():
    points = np.vstack([grid(*[np.linspace(0, 1, 30)] * 2), [[0.5, -0.1]]])
    refuses(own_position(points), [0.25, -0.07])


def test_the_outer_half_of_a_boundary_cell():
    points = grid([1.0, 3, 7], [20.0, 10])
    ensemble = own_position(points, edges=[[0, 10], [np.nan, np.nan]])
    assert_allclose(ensemble.at([[0, 12], [9.9, 20]]).T, [[1, 12], [7, 20]])
    refuses(ensemble, [10.5, 10], "is 3.5 away, and the domain's edge 0.5")
    refuses(ensemble, [3, 21])
    with pytest.raises(ValueError, match=r"edges has shape \(2,\)"):
        own_position(points, edges=[0, 10])


def test_centers_at_half_steps_need_no_edges():
    centers = own_position(grid(np.arange(0.05, 1, 0.1), 5e5 + np.arange(50, 500, 100)))
    assert_allclose(centers.at([[1, 5e5]]).T, [[0.95, 500_050]])
    refuses(centers, [1.01, 5e5])
    for nodes in np.linspace(0, 1, 10), np.linspace(-1, 1, 10):
        refuses(own_position(nodes[:, None]), [1.01])


@pytest.mark.parametrize(
    ("longitudes", "edges", "last"),
    [([0, 10, 340, 350], [-5, 355], 15), ([160, 170, -180], [-180, 175], -175)]
    + [([0, 10, 20], [-5, 25], 25), ([340, 350], [335, 355], -5)],
)
def test_cell_edges_in_any_turn_of_the_circle(longitudes, edges, last):
    ensemble = own_position(grid([0.0, 10], longitudes), "sphere", edges=[[-5, 15], edges])
    assert_allclose(ensemble.at([[14, last - 0.1]]), ensemble.at([[10, last - 5]]))
    refuses(ensemble, [5, last + 0.5])


@pytest.mark.parametrize("with_cells", [False, True])
def test_cell_data_reaches_its_walls_but_not_into_a_masked_cell(with_cells):
    triangles = simplices(*grid_cells((5, 5)))
    nodes, centers = grid(*[np.arange(5.0)] * 2), grid(*[np.arange(0.5, 4)] * 2)
    values = np.where(np.arange(16) == 15, np.nan, centers @ [1, 10])
    ensemble = Ensemble(
        centers,
        [values],
        cells=simplices(*grid_cells((4, 4))) if with_cells else None,
        volumes=Volumes(nodes, triangles, np.arange(16).repeat(2)),
    )
    X = np.array([[0, 0], [1.2, 0.7], [4, 2.9], [2.9, 3.8]])
    assert_allclose(ensemble.at(X)[0], X @ [1, 10], atol=1e-9)
    refuses(ensemble, [3.9, 3.8], "missing")
    refuses(ensemble, [-0.2, 1], "edge 0.2")
    inside, distances = ensemble.nearest_inside([[-1, 1], [3.9, 3.8], [9, 3.6]])
    assert_allclose(distances[:2], [1, 0.8], atol=0.07)
    assert np.isfinite(ensemble.at(inside)).all()


@pytest.mark.parametrize("curved", [False, True])
def test_boundary_layers_are_searched_in_a_few_cells_each(curved):
    along, across = grid(np.linspace(0, 3, 150), np.r_[0, np.geomspace(1e-6, 1, 149)]).T
    points = np.column_stack([along, across])
    if curved:
        points = (1 + across[:, None]) * np.column_stack([np.cos(along), np.sin(along)])
    cells = simplices(*grid_cells((150, 150)))
    rng = np.random.default_rng(0)
    chosen, weights = rng.choice(len(cells), 2000), rng.dirichlet([2, 2, 2], 2000)
    X = np.einsum("ic,icd->id", weights, points[cells[chosen]])
    mesh = MeshLocator(points, cells, "euclidean")
    found, shares = mesh.find(X)
    assert_array_equal(found, chosen)
    assert_allclose(shares, weights, atol=1e-6)
    tried = mesh.tree.within((X - points[0]) / mesh.scale, np.zeros(len(X)))[0]
    assert len(tried) / len(X) < (200 if curved else 20)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_walk_ends_where_qhull_says_and_a_hole_does_not_stop_the_search(dimension):
    rng = np.random.default_rng(dimension)
    points, X = rng.random((400, dimension)), rng.uniform(0.15, 0.85, (3000, dimension))
    delaunay = Delaunay(points)
    cells, homes = delaunay.simplices, delaunay.find_simplex(X)
    assert_array_equal(neighbors(cells), delaunay.neighbors)
    found, weights = MeshLocator(points, cells, "euclidean")._walk(X)
    arrived = ~np.isnan(weights[:, 0])
    assert arrived.mean() > 0.99
    assert_array_equal(found[arrived], homes[arrived])

    kept = rng.random(len(cells)) < 0.7
    inside = kept[homes] & (homes >= 0)
    corners, weights = MeshLocator(points, cells[kept], "euclidean")(X[inside])
    assert_array_equal(corners, cells[homes[inside]])
    assert_allclose(np.einsum("ic,icd->id", weights, points[corners]), X[inside])


@given(
    seed=st.integers(0, 10_000),
    kind=st.sampled_from(["line", "grid", "mesh", "scattered"]),
    geometry=st.sampled_from(["euclidean", "sphere"]),
    masked=st.booleans(),
)
def test_nearest_inside_against_a_dense_search(seed, kind, geometry, masked):
    rng = np.random.default_rng(seed)
    axes = [np.arange(10.0, 41, 3), np.arange(160.0, 191, 3)][: 1 if kind == "line" else 2]
    geometry = "euclidean" if kind == "line" else geometry
    points, cells = grid(*axes), None
    if kind == "mesh":
        cells = simplices(*grid_cells((11, 11)))
        cells = cells[np.linalg.norm(points[cells].mean(axis=1) - [25, 175], axis=1) > 7]
    elif kind == "scattered":
        points = points + rng.uniform(-0.5, 0.5, points.shape)
    land = masked & (np.linalg.norm(points - rng.choice(points), axis=1) < 10)
    ensemble = Ensemble(points, [np.where(land, np.nan, 1)], cells=cells, geometry=geometry)

    X = rng.uniform(points.min(axis=0) - 9, points.max(axis=0) + 9, (12, len(axes)))
    inside, distances = ensemble.nearest_inside(X)
    assert_allclose(ensemble.at(inside), 1)
    assert_allclose(distances, np.linalg.norm(embed(inside, geometry) - embed(X, geometry), axis=1))
    assert_array_equal(ensemble.nearest_inside(inside)[0], inside)
    assert_array_equal(inside[distances == 0], X[distances == 0])
    dense = grid(*(np.linspace(axis[0] + 0.5, axis[-1] - 0.5, 25) for axis in axes))
    dense = dense[ensemble._locator.has_value(dense)]
    best = KDTree(embed(dense, geometry)).query(embed(X, geometry))[0]
    assert (distances <= best + (1.5 if masked else 0.3)).all()


def test_nearest_inside_in_closed_form():
    coast = Ensemble(grid([0, 1, 2], [0, 1, 2]), [[1] * 6 + [np.nan] * 3])
    assert_allclose(coast.nearest_inside([[1.9, 0.3]])[0], [[1.5, 0.3]], atol=1e-3)
    thin = own_position(np.array([[0, 0], [1000, 0], [0, 1.0]]), cells=[[0, 1, 2]])
    assert thin.nearest_inside([[500, 2]])[1] == pytest.approx(1.5 / np.hypot(1, 1e-3))
    region = own_position(grid([0.0, 40, 80], [200.0, 210]), "sphere")
    inside, distance = region.nearest_inside([[45, -90]])
    assert_allclose(inside, [[np.degrees(np.arctan(2)), -150]])
    arc = np.arcsin(np.cos(np.radians(45)) * np.sin(np.radians(60)))
    assert distance == pytest.approx(np.degrees(2 * np.sin(arc / 2)))
