"""What counts in a catchment, and how catchments are read and named."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geoextremes as gx
from geoextremes.geo.catchments import weighted_points
from geoextremes.geo.coverage import covered
from geoextremes.geo.crs import parse_crs

UTM = parse_crs(32632)
GRID = gx.Grid.from_bounds((400e3, 5100e3, 440e3, 5140e3), 2000, UTM)
RING = shapely.Point(420e3, 5120e3).buffer(9e3) - shapely.Point(421e3, 5120e3).buffer(4e3)
SPECK = shapely.box(410_100, 5_110_100, 410_110, 5_110_110)


def points_of(catchments, exact=False):
    return weighted_points(catchments, UTM, np.inf, exact)


@given(st.integers(0, 2**32), st.floats(0.01, 8), st.booleans())
def test_pixels_count_by_their_exact_area(seed, size, on_lines):
    corners = size * np.random.default_rng(seed).normal(size=(9, 2))
    corners = np.round(corners + np.eye(9, 2) * 3) if on_lines else corners
    polygon = shapely.make_valid(shapely.Polygon(corners)).buffer(0) | shapely.box(0, 0, 0.5, 1)
    rows, columns, shares = covered(polygon)
    pixels = shapely.box(columns, rows, columns + 1, rows + 1)
    assert shares == pytest.approx(shapely.area(shapely.intersection(pixels, polygon)), abs=1e-9)
    assert shares.sum() == pytest.approx(polygon.area, abs=1e-6)


@pytest.mark.parametrize("name", ["basins.gpkg", "basins.shp", "basins.geojson"])
@pytest.mark.parametrize("grid", [GRID, None])
def test_files_in_any_crs_give_the_same_points(tmp_path, name, grid):
    table = gpd.GeoDataFrame({"NAME": ["007", "speck"]}, geometry=[RING, SPECK], crs=UTM)
    table.to_crs(4326).to_file(tmp_path / name)
    catchments = gx.Catchments(tmp_path / name, grid)
    points = points_of(catchments)
    assert list(catchments.names) == ["007", "speck"]
    assert points.areas == pytest.approx([RING.area / 1e6, 1e-4], rel=2e-3)
    centres = points.weights @ points.table[["x", "y"]].to_numpy()
    assert centres[0] == pytest.approx(RING.centroid.coords[0], abs=30)
    assert (points.weights[[1]].nnz == 1) == (grid is not None)


def test_pixels_in_degrees_shrink_towards_the_pole_and_cross_the_antimeridian():
    grid = gx.Grid.from_bounds((170, 0, 190, 80), 1)
    across = shapely.Polygon([(175, 0), (-175, 0), (-175, 80), (175, 80)])
    points = points_of(gx.Catchments(across, grid))
    south = points.weights @ (points.table["y"] < 30).to_numpy()
    assert south == pytest.approx(0.5 / np.sin(np.radians(80)))


def test_a_basin_off_the_grid_is_named():
    away, edge = (
        shapely.box(500e3, 5100e3, 510e3, 5110e3),
        shapely.box(432e3, 5100e3, 442e3, 5110e3),
    )
    with pytest.raises(gx.InputError, match=r"off the grid or on its nodata: away \(100%\),"):
        gx.Catchments({"ring": RING, "away": away}, GRID)
    with pytest.warns(gx.GeoExtremesWarning, match=r"edge \(20%\)"):
        gx.Catchments({"ring": RING, "edge": edge}, GRID)


def test_blocks_stand_for_the_pixels_of_a_fine_grid():
    fine = gx.Grid.from_bounds(GRID.bounds, 100, UTM)
    fine = fine.with_layers(altitude=np.add.outer(np.arange(400.0), np.arange(400.0)))
    catchments = gx.Catchments(RING, fine)
    few, every = points_of(catchments), points_of(catchments, exact=True)
    assert few.thinned and len(few.table) <= 4096 < 20_000 < len(every.table)
    means = [own.weights @ own.table["altitude"].to_numpy() for own in (few, every)]
    assert means[0] == pytest.approx(means[1], rel=0.005)


def test_points_take_their_weights_and_the_layers_of_a_grid():
    table = pd.DataFrame(
        {"catchment": list("baab"), "x": [401e3, 403e3, 405e3, 439e3], "y": 5139e3}
    ).assign(weight=[1, 2, 0, 3])
    grid = GRID.with_layers(altitude=np.arange(400.0).reshape(20, 20))
    catchments = gx.Catchments(table, grid, crs=UTM)
    points = points_of(catchments)
    assert list(catchments.names) == ["b", "a"]
    assert points.weights @ points.table["altitude"].to_numpy() == pytest.approx([14.25, 1])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([], {}, "no catchment"),
        (3, {}, "got int"),
        ({"river": shapely.LineString([(8, 47), (9, 47)])}, {}, "river have no area"),
        ([RING, SPECK], {"name": ["a", "a"]}, "Several catchments are called a"),
        (RING, {"statistic": "max"}, "statistic must be"),
        (pd.DataFrame({"lon": [8], "lat": [47]}), {}, "no column 'catchment'"),
        (pd.DataFrame({"catchment": ["a"], "weight": [-1]}), {}, "weights of the catchments a"),
    ],
)
def test_bad_catchments_are_refused(source, options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.Catchments(source, **options)
