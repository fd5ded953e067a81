import json
import zipfile

import geopandas as gpd
import pyogrio
import pytest
import shapely

import geoextremes as gx
from geoextremes.io.vectors import is_vector, read_vectors, write_vectors

NAMES = ["007", "=1+1", "Zürich"]


@pytest.fixture
def gauges():
    points = gpd.points_from_xy([6.1e5, 6.2e5, 6.3e5], [5.19e6, 5.18e6, 5.17e6], [1, 2, 3])
    return gpd.GeoDataFrame({"station": NAMES, "fid": [7, 7, 7]}, geometry=points, crs=32632)


def check_same(found, gauges):
    assert found.station.tolist() == NAMES and found.fid.tolist() == [7, 7, 7]
    assert found.to_crs(32632).distance(gauges).max() < 0.02


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "wet! 1;2.gpkg", "gpkg.GPKG"])
def test_features_come_back_with_their_text_and_places(tmp_path, gauges, name):
    write_vectors(gauges, tmp_path / name)
    assert is_vector(tmp_path / name) and [path.name for path in tmp_path.iterdir()] == [name]
    found = read_vectors(tmp_path / name, crs=2056)
    check_same(found, gauges)
    assert not found.has_z.any()


def test_shapefiles_plain_and_zipped(tmp_path, gauges):
    gauges.to_file(tmp_path / "a.shp")
    check_same(read_vectors(tmp_path / "a.shp"), gauges)
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"download/{part.name.upper()}")
            archive.writestr(f"__MACOSX/._{part.name}", "")
    check_same(read_vectors(tmp_path / "b.zip"), gauges)
    (tmp_path / "a.prj").unlink()
    with pytest.raises(gx.InputError, match="states no CRS"):
        read_vectors(tmp_path / "a.shp")
    check_same(read_vectors(tmp_path / "a.shp", 32632), gauges)
    (tmp_path / "a.shx").unlink()
    with pytest.raises(gx.InputError, match=r"lacks its \.shx"):
        read_vectors(tmp_path / "a.shp")


def test_layers_are_chosen_by_name_and_outlive_writing(tmp_path, gauges):
    path = tmp_path / "a.gpkg"
    gauges[["station", "geometry"]][:1].to_file(path, layer="mine")
    write_vectors(gauges[:2], path)
    write_vectors(gauges, path)
    assert sorted(pyogrio.list_layers(path)[:, 0]) == ["a", "mine"]
    with pytest.raises(gx.InputError, match="holds the layers"):
        read_vectors(path)
    check_same(read_vectors(f"{path}:a"), gauges)
    assert len(read_vectors(f"{path}|layername=mine")) == 1


def test_a_missing_crs(tmp_path, gauges):
    (tmp_path / "a.json").write_text(json.dumps(gauges.__geo_interface__))
    assert is_vector(tmp_path / "a.json")
    with pytest.raises(gx.InputError, match="not degrees"):
        read_vectors(tmp_path / "a.json")
    check_same(read_vectors(tmp_path / "a.json", 32632), gauges)
    with pytest.warns(gx.GeoExtremesWarning, match="longitude and latitude"):
        assert read_vectors(gpd.GeoSeries([shapely.Point(8, 47)])).crs.to_epsg() == 4326


def test_what_is_no_vector_file(tmp_path, gauges, model):
    model.save(tmp_path / "model.json")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "a,b")
    others = [tmp_path / "model.json", tmp_path / "a.zip", "a.csv", gauges[["station"]], None]
    assert not any(map(is_vector, others))
    (tmp_path / "a.gpkg").write_text("text")
    (tmp_path / "a.geojson").write_text("{")
    for name, message in [("a.gpkg", "is not a"), ("a.geojson", "Cannot read"), ("b.shp", "exist")]:
        with pytest.raises(gx.InputError, match=message):
            read_vectors(tmp_path / name)
    with pytest.raises(gx.InputError, match="no geometry"):
        read_vectors(gauges[:0])
