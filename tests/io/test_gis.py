"""GIS files as QGIS, ArcGIS, Google Earth and GPS units save them, as sites and as regions."""

import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely

import triogram as tg
from tests.reference import assert_close
from triogram._io import cells

AREA = gpd.GeoDataFrame(geometry=[shapely.box(-83.7, 41.4, -83.3, 41.8)], crs=4326)
KML = """<?xml version="1.0" encoding="UTF-8"?>
<!-- a comment --><kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><name>wells</name>{}</Folder>
<Folder><name>outline</name><Placemark><Polygon><outerBoundaryIs><LinearRing><coordinates>
-83.7,41.4,0 -83.3,41.4,0 -83.3,41.8,0 -83.7,41.8,0 -83.7,41.4,0
</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></Folder></Document></kml>"""
PLACEMARK = """<Placemark><name>W{0}</name><ExtendedData><Data name="z"><value>{1!r}</value></Data>
</ExtendedData><Point><coordinates>{2.x},{2.y},0</coordinates></Point></Placemark>"""


@pytest.fixture
def wells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y, z = np.random.default_rng(0).random((3, 30))
    points = gpd.points_from_xy(-83.6 + x / 5, 41.5 + y / 5)
    return gpd.GeoDataFrame({"z": z}, geometry=points, crs=4326)


def zipped(name, *stems):
    with zipfile.ZipFile(name, "w") as archive:
        for path in [one for stem in stems for one in Path().glob(f"{stem}.*")]:
            archive.write(path, f"download/{path.name}")
            path.unlink()
    return name


def google_earth(wells):
    marks = map(PLACEMARK.format, wells.index, wells["z"], wells.geometry)
    Path("doc.kml").write_text(KML.format("".join(marks)))
    return "doc.kml"


def two_layers(wells, name="project.gpkg", **options):
    AREA.to_crs(26917).to_file(name, layer="outline", **options)
    wells.to_file(name, layer="wells", **options)
    return name


def two_shapefiles(wells):
    wells.to_file("wells.shp")
    AREA.to_crs(26917).to_file("outline.shp")
    return zipped("both.zip", "wells", "outline")


@pytest.mark.parametrize(
    "save",
    [
        two_layers,
        two_shapefiles,
        google_earth,
        lambda wells: google_earth(wells) and zipped("map.kmz", "doc"),
        lambda wells: two_layers(wells, "project.gdb", driver="OpenFileGDB"),
    ],
)
def test_one_file_gives_its_sites_to_the_reader_and_its_outline_to_the_domain(wells, save):
    path = save(wells)
    read = tg.read_table(path)
    assert_close(read["z"], wells["z"])
    assert_close(read.get_coordinates(), wells.get_coordinates(), 1e-8)
    res = tg.ols("z ~ tri(geometry, domain=path)", read).fit(1)
    assert_close(shapely.multipoints(res.smooths[0].vertices).bounds, AREA.total_bounds, 1e-3)


@pytest.mark.parametrize("driver", ["GPX", "GML", "KML"])
def test_xml_is_read_as_points_whatever_its_name_and_leaves_no_file(wells, driver):
    wells.rename(columns={"z": "ele"}).to_file(name := f"a.{driver.lower()}", driver=driver)
    Path("a.xsd").unlink(missing_ok=True)
    for path in name, Path(name).with_name("a.txt"):
        Path(name).rename(path)
        read = tg.read_table(path)
        assert_close(read["ele"], wells["z"])
        assert_close(read.get_coordinates(), wells.get_coordinates(), 1e-8)
        assert len(read.columns) <= 5
        assert list(Path().iterdir()) == [Path(path)]


def test_other_xml_is_named_and_not_taken_for_text(read):
    with pytest.raises(tg.FileFormatError, match="is XML, but not KML"):
        read('<?xml version="1.0"?>\n<rows>\n<row a="1"/>\n</rows>')


def test_domain_among_several_layers_of_polygons_is_chosen_by_name(wells):
    AREA.buffer(0).translate(9).to_file(two_layers(wells), layer="elsewhere")
    with pytest.raises(tg.FileFormatError, match=r"project.gpkg\|layername=outline"):
        tg.ols("z ~ tri(geometry, domain='project.gpkg')", wells)
    assert tg.ols("z ~ tri(geometry, domain='project.gpkg|layername=outline')", wells).nobs == 30


@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.fgb", "a.parquet"])
def test_projected_domain_is_converted_for_columns_of_degrees(wells, name):
    area = AREA.to_crs(26917)
    area.to_parquet(name) if name.endswith("parquet") else area.to_file(name)
    table = wells.get_coordinates().assign(z=wells["z"])
    res = tg.ols("z ~ tri(x, y, coords='lonlat', domain=name)", table).fit(1)
    assert_close(shapely.multipoints(res.smooths[0].vertices).bounds, AREA.total_bounds, 1e-3)


@pytest.mark.parametrize("reserved", [0, -1])
def test_reserved_crs_of_a_geopackage_is_none(wells, reserved):
    wells.to_crs(26917).to_file("a.gpkg")
    with closing(sqlite3.connect("a.gpkg", isolation_level=None)) as file:
        for table in "gpkg_contents", "gpkg_geometry_columns":
            file.execute(f"update {table} set srs_id = {reserved}")
    assert tg.read_table("a.gpkg").crs is None
    assert tg.ols("z ~ tri(geometry)", gpd.read_file("a.gpkg")).crs is None


def test_shapefile_that_states_no_encoding_is_read_as_text_is(wells):
    def towns(written, town="Müllheim €", **options):
        wells.assign(Größe=town).to_file("a.shp", encoding=written)
        Path("a.cpg").unlink()
        return set(tg.read_table("a.shp", **options)["Größe"])

    assert towns("utf-8") == towns("cp1252", encoding="cp1252") == {"Müllheim €"}
    assert towns("cp1250", "Łódź", encoding="cp1250") == {"Łódź"}
    with pytest.warns(tg.TriogramWarning, match="Windows-1252"):
        assert towns("cp1252") == {"Müllheim €"}
    Path("a.cpg").write_text("UTF-8")
    with pytest.raises(tg.FileFormatError, match="give encoding="):
        tg.read_table("a.shp")


def test_limit_on_size_counts_the_attributes_of_a_shapefile(wells, monkeypatch):
    wells.assign(note="x" * 250).to_file("a.shp")
    monkeypatch.setattr(cells, "MAX_BYTES", 2 * Path("a.shp").stat().st_size)
    with pytest.raises(tg.FileFormatError, match="limit for a table"):
        tg.read_table("a.shp")


def test_sidecars_are_found_beside_a_link_or_else_beside_its_target(wells):
    Path("store").mkdir()
    wells.to_file("store/real.shp")
    Path("alone.shp").symlink_to("store/real.shp")
    assert tg.read_table("alone.shp").crs == wells.crs
    for k, part in enumerate(Path("store").glob("real.*")):
        Path("linked").with_suffix(part.suffix).symlink_to(part.rename(f"store/{k}"))
    assert tg.read_table("linked.shp").crs == wells.crs

    header = "ncols 9\nnrows 9\nxllcorner 0\nyllcorner 0\ncellsize 5"
    np.savetxt("store/grid", np.eye(9), header=header, comments="")
    Path("linked.asc").symlink_to("store/grid")
    tg.fit_terrain("linked.asc").to_geotiff("out.tif")
    assert b"WGS" in Path("out.tif").read_bytes()
