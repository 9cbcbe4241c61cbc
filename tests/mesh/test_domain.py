import numpy as np
import pytest
import shapely

import triogram as tg
from triogram._io.polygons import read_polygons
from triogram._mesh.domain import Domain
from triogram._mesh.projection import Projection
from triogram._support.polygons import polygons_in


def collection(*geometries):
    features = [{"type": "Feature", "properties": {}, "geometry": one} for one in geometries]
    return {"type": "FeatureCollection", "features": features}


def test_feature_without_a_place_is_passed_over():
    square, empty = shapely.box(-1, -1, 2, 2), {"type": "Polygon", "coordinates": []}
    shapes, _ = read_polygons(collection(None, square.__geo_interface__, empty), "domain")
    (kept,) = polygons_in(shapes)[0]
    assert kept.equals(square)
    with pytest.raises(tg.InputError, match="must hold polygons"):
        read_polygons(collection(None), "domain")


@pytest.mark.parametrize(
    ("region", "inside", "outside"),
    [
        (shapely.box(-170, -5, 170, 5), [100, 101, 0, -70, 169], [175, -175]),
        (shapely.box(-180, -90, 180, 90), [100, 101, 0, 179], []),
        (shapely.box(-100, -5, 100, 5).segmentize(20), [60, 61, -99, 99], [101]),
        (shapely.box(170, -5, 190, 5), [-175, -174, 171], [169, -169]),
        (shapely.box(170, -5, -170, 5), [175, -175, 180], [0, 169, -169]),
        (shapely.box(170, -5, 180, 5) | shapely.box(-180, -5, -170, 5), [175, -175, 180], [0, 169]),
    ],
    ids=["wide", "globe", "wide in short edges", "past 180", "across 180", "cut at 180"],
)
def test_region_in_degrees_is_on_the_right_side_of_the_globe(region, inside, outside):
    points = np.array([[longitude, 1.0] for longitude in inside + outside])
    projection = Projection.around(points[:2], "lonlat")
    covered = Domain(region, projection).covers(projection.forward(points))
    assert covered.tolist() == [True] * len(inside) + [False] * len(outside)
