"""Units, levels, flags and maps, alike in a long table, a wide one and a table of stations."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cobiphik import read_ensemble
from cobiphik.readings.reader import read_readings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACES = "id,lat,lon\nA,40,-100\nB,45,-80\n"


def forms(unit, value):
    """One reading of each station, with its unit in each of the places where it can stand."""
    yield f"lat,lon,value ({unit})\n40,-100,{value}\n45,-80,{value}\n", None
    yield f"lat,lon,value\n,,{unit}\n40,-100,{value}\n45,-80,{value}\n", None
    yield f"id,value,units\nA,{value},{unit}\nB,{value},{unit}\n", PLACES
    yield f"date,A [{unit}],B [{unit}]\n2021-03-05,{value},{value}\n", PLACES
    yield f"date,A,B\n,{unit},{unit}\n2021-03-05,{value},{value}\n", PLACES
    yield (
        f"date,A,B\n2021-03-05,{value},{value}\n",
        f"id,lat,lon,unit\nA,40,-100,{unit}\nB,45,-80,{unit}",
    )


@pytest.mark.parametrize("series", [False, True])
@pytest.mark.parametrize(
    ("unit", "value", "target", "expected"),
    [
        ("°C", 12, "K", 285.15),
        ("degF", 212, "degree_Celsius", 100),
        ("0.1 degC", 125, "K", 285.65),
        ("hPa", 1013.25, "Pa", 101325),
        ("inHg", 29.9213, "mbar", 1013.25),
        ("knots", 36, "m s-1", 18.52),
        ("mph", 100, "km/h", 160.9344),
        ("ft", 10, "cm", 304.8),
    ],
)
def test_stated_units_are_converted(table, runs, unit, value, target, expected, series):
    ensemble = read_ensemble(runs(target, expected))
    for text, stations in forms(unit, value):
        if "date" in text or not series:
            found = table(text, ensemble, stations=stations, series=series)
            np.testing.assert_allclose(found.Y, [[expected] * 2], rtol=1e-5)
            assert any(f"from {unit} to {target}" in line for line in found.summary)


@pytest.mark.parametrize(
    ("heading", "value", "target", "expected"),
    [
        ("temp_c", 12, "K", 285.15),
        ("TempF", 50, "degC", 10),
        ("tmpf", 50, "degC", 10),
        ("Temperature Fahrenheit", 50, "degC", 10),
        ("soil_temp_4_inches", 10, "degC", 10),
        ("T_degC", 12, "K", 285.15),
        ('"Temp, °F (LGR S/N: 2031)"', 50, "degC", 10),
        ("T (°C) at 2 m", 12, "K", 285.15),
        ("wind_speed_10m_km_h", 36, "m/s", 10),
        ("wind (10 m)", 10, "m/s", 10),
        ("wind_ms", 10, "km/h", 36),
        ("u_m", 10, "m/s", 10),
        ("p/hPa", 1000, "Pa", 1e5),
    ],
)
def test_units_without_brackets(table, runs, heading, value, target, expected):
    found = table(f"lat,lon,{heading}\n40,-100,{value}\n", read_ensemble(runs(target, expected)))
    np.testing.assert_allclose(found.Y, expected)


@pytest.mark.parametrize(
    ("heading", "target"),
    [
        ("TA_F", "degC"),
        ("p_atm", "hPa"),
        ("T (min)", "degC"),
        ("rain (mm)", "mm/day"),
        ("rain (mm)", "kg m-2"),
        ("no2_ppb", "ug/m3"),
    ],
)
def test_a_unit_in_doubt_changes_nothing_and_warns(table, runs, heading, target):
    text = f"lat,lon,{heading}\n40,-100,15\n"
    ensemble = read_ensemble(runs(target, 15))
    with pytest.warns(UserWarning, match="nothing is converted.*units="):
        assert table(text, ensemble).Y == 15
    assert table(text, ensemble, units=target).Y == 15


def test_anomalies_keep_their_zero(table, runs):
    with pytest.warns(UserWarning, match="differences"):
        assert table("lat,lon,T (degC)\n40,-100,1\n", read_ensemble(runs("K", 1))).Y == 1


def test_units_of_different_things_are_refused(table):
    for unit in "m/s", "%", "hPa":
        for text, stations in forms(unit, 285):
            with pytest.raises(ValueError, match="is no temperature"):
                table(text, stations=stations)


def test_each_row_may_have_its_unit_and_noise_follows_it(table, runs):
    text = "lat,lon,value,noise,unit\n40,-100,50,1.8,degF\n45,-80,10,1,degC\n"
    found = table(text)
    np.testing.assert_allclose([found.Y[0], found.noise], [[283.15] * 2, [1, 1]])
    assert table("lat,lon,value (degC),noise (mK)\n40,-100,10,500\n").noise == 0.5
    assert table("lat,lon,value,uncertainty (%)\n40,-100,280,1\n").noise == pytest.approx(2.8)
    mixed = text.replace("degF", "ppb").replace("degC", "µg/m³").replace("50", "10")
    with pytest.warns(UserWarning, match="is in ppb.*where={'unit': 'µg/m³'}"):
        table(mixed, read_ensemble(runs("ug m-3", 10)))


def test_a_code_is_recognized_before_it_is_converted(table):
    text = "lat,lon,value (degF)\n40,-100,50\n45,-80,-9999\n"
    with pytest.warns(UserWarning, match=r"missing=\[-9999"):
        table(text)


@pytest.mark.parametrize(
    ("text", "stations"),
    [
        ("id,date,depth,value\nA,2021-03-05,0,285\nB,2021-03-05,50,285\n", PLACES),
        ("id,date,depth (ft),value\nA,2021-03-05,0,285\nB,2021-03-05,164.042,285\n", PLACES),
        ("date,A,B\n2021-03-05,285,285\n", "id,lat,lon,depth_m\nA,40,-100,0\nB,45,-80,50\n"),
    ],
)
@pytest.mark.parametrize("series", [False, True])
def test_a_level_counts_wherever_it_stands(table, runs, text, stations, series):
    levels = xr.concat([runs()] * 2, xr.DataArray([0, 50], dims="depth", attrs={"units": "m"}))
    surface = read_ensemble(levels, sel={"depth": 0})
    with pytest.raises(ValueError, match=r"depth = 0.*'B' \(line"):
        table(text, surface, stations=stations, series=series)
    with pytest.warns(UserWarning, match="left out"):
        assert table(text, surface, stations=stations, series=series, skip_unusable=True).names == (
            "A",
        )
    with pytest.warns(UserWarning, match="differ in column 'depth"):
        table(text, stations=stations, series=series)


def test_a_level_in_the_heading(table, runs):
    ensemble = read_ensemble(runs().assign_coords(height=((), 2.0, {"units": "m"})))
    assert table("lat,lon,temp_2m\n40,-100,285\n", ensemble).Y == 285
    with pytest.warns(UserWarning, match="height = 2, but column 'temp_100m' says 100 m"):
        table("lat,lon,temp_100m\n40,-100,285\n", ensemble)


def test_a_quality_flag_warns_unless_it_is_about_another_column(table):
    text = (
        "lat,lon,tas,tas_qc,wind,Wind Flag\n40,-100,285,1,3,E\n45,-80,286,4,2,\n41,-90,284,1,2,\n"
    )
    with pytest.warns(UserWarning, match="'tas_qc' .'1' in 2, '4' in 1.*where={'tas_qc': '1'}"):
        table(text)
    assert table(text, where={"tas_qc": 1}).lines == (2, 4)
    assert "Not used: 'tas_qc', 'wind', 'Wind Flag'" in table(text, column={"flag": ""}).summary


def test_a_column_that_names_the_variable(table):
    text = "lat,lon,parameter,value\n40,-100,tas,285\n45,-80,dew,280\n"
    assert table(text).lines == (2,)
    with pytest.warns(UserWarning, match="differ in column 'parameter'"):
        table(text.replace("tas", "air"))


def on_map(mapping, **axes):
    dims = ("member", *axes)
    values = np.random.default_rng(0).normal(285, 5, (4, 2, 2))
    field = (dims, values, {"grid_mapping": "crs", "units": "K"})
    coords = {name: (name, *axis) for name, axis in axes.items()}
    return read_ensemble(xr.Dataset({"tas": field, "crs": ((), 0, mapping)}, coords))


def test_true_latitudes_on_a_rotated_grid(table):
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    ensemble = on_map(
        {"grid_mapping_name": "rotated_latitude_longitude", **pole},
        latitude=([-20.0, 20], {"standard_name": "grid_latitude"}),
        longitude=([-20.0, 20], {"standard_name": "grid_longitude"}),
    )
    # The grid's origin lies 90° from its pole, on the opposite meridian.
    true = table("latitude,longitude,value\n50,10,285\n55,10,285\n", ensemble)
    np.testing.assert_allclose(true.X, [[0, 0], [5, 0]], atol=1e-9)
    assert table("rlat,rlon,value\n5,3,285\n", ensemble).X.tolist() == [[5, 3]]


def test_latitudes_on_a_projected_grid(table, monkeypatch):
    mapping = {"grid_mapping_name": "mercator", "earth_radius": 6.371e6, "standard_parallel": 0.0}
    mapping |= {"longitude_of_projection_origin": 0.0}
    axes = {
        n: ([0.0, 9e3], {"standard_name": f"projection_{n}_coordinate", "units": "km"})
        for n in "yx"
    }
    ensemble = on_map(mapping, **axes)
    expected = {"x": 6371 * np.pi / 6, "y": 6371 * np.arcsinh(1)}
    wide = "date,A\n2021-03-05,285\n"
    for found in (
        table("lat,lon,value\n45,30,285\n", ensemble),
        table("N,E,value\n45,30,285\n", ensemble, column={"lat": "N", "lon": "E"}),
        table(wide, ensemble, stations="id,N,E\nA,45,30\n", column={"lat": "N", "lon": "E"}),
    ):
        assert dict(zip(ensemble.coordinates, found.X[0], strict=True)) == pytest.approx(expected)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert table("x (m),y (m),lat,lon,value\n1000,1000,0,0,285\n", ensemble).X.tolist() == [[1, 1]]
    with pytest.raises(ValueError, match="extra 'proj'"):
        table("lat,lon,value\n45,30,285\n", ensemble)


def test_the_units_of_an_xarray_object(runs):
    coords = {"time": pd.date_range("2021-03-05", periods=2), "lat": 40, "lon": -100}
    data = xr.DataArray([10.0, 11], coords, "time", attrs={"units": "degC"})
    np.testing.assert_allclose(read_readings(data, read_ensemble(runs())).Y, [[283.15], [284.15]])


@pytest.mark.parametrize(
    ("heading", "cell", "neutral"),
    [("lat_min", "30", "0"), ("lon_hemisphere", "W", "E"), ("scale_factor", "0.1", "1.0")],
)
def test_a_column_that_may_change_another(table, heading, cell, neutral):
    text = f"lat,lon,tas,{heading}\n40,-100,285,"
    with pytest.warns(UserWarning, match=f"'{heading}' may change what another says"):
        table(text + cell)
    assert not table(text + neutral).problems


def test_degrees_west_under_a_heading_that_the_caller_names(table):
    with pytest.raises(ValueError, match="counts degrees west"):
        table("lat,lon_W,tas\n40,100,285\n", column={"lon": "lon_W"})


def test_a_value_column_is_not_silently_passed_over_in_a_wide_table(table):
    places = "id,lat,lon\nA,40,-100\nB,41,-101\n"
    with pytest.warns(UserWarning, match="'A' chooses none"):
        found = table("date,A,B\n2021-03-05,285,286\n", stations=places, value_column="A")
    assert found.Y.tolist() == [[285, 286]]
