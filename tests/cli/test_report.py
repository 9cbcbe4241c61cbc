"""The report of `triogram map`, as its readers use it: in a browser, on a phone and on paper."""

import io
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pypdf
import pytest
import rasterio
import shapely
from scipy.special import expit

import triogram as tg
from tests.browser import (
    PHONE,
    cell_in,
    one_browser,  # noqa: F401 - a fixture
    opened,
    pixel,
    reading,
    settle,
    view,
)
from tests.landscape import NORTH, UTM, WEST
from tests.terms.test_globe import world
from triogram._cli import main

SURFACE = "tri(x, y, vertices=30)"
WORST = "Lot 45"


def sites(count=200):
    rng = np.random.default_rng(0)
    u, v = rng.random((2, count))
    level = 3 * np.exp(-((u - 0.8) ** 2 + (v - 0.8) ** 2) / 0.08)
    zinc = np.round(100 * np.exp(level + rng.normal(0, 0.3, count)))
    return pd.DataFrame({"x": WEST + 1000 * u, "y": NORTH - 1000 * v, "level": level, "zinc": zinc})


def lots(side=8, reach=1000):
    """Return square parcels, whose names are in their fifth column. Lot 45 is on the hot spot."""
    step, (i, j) = reach / side, np.indices((side, side)).reshape(2, -1)
    boxes = shapely.box(
        WEST + step * i, NORTH - step * (j + 1), WEST + step * (i + 1), NORTH - step * j
    )
    names = [f"Lot {(k + 45 - 54) % side**2}" for k in range(side**2)]
    columns = {"use": "farm", "tax": i / 3, "ward": j, "owner": np.where(i < 4, "Ann", "Bo")}
    return gpd.GeoDataFrame(columns | {"parcel": names}, geometry=boxes, crs=UTM)


def report(folder, table, what, *flags, zones=None):
    table.to_csv(folder / "sites.csv", index=False)
    if zones is not None:
        zones.to_file(folder / "lots.gpkg")
        flags += "--zones", str(folder / "lots.gpkg")
    flags += ("--crs", UTM, "--resolution", "20") * ("x" in table)
    assert main(["map", str(folder / "sites.csv"), what, *flags, "-o", str(folder / "out")]) == 0
    return folder / "out" / "report.html"


def column(page, k):
    return page.locator(f"#zones td:nth-child({k})").all_inner_texts()


def first_numbers(texts):
    return [float(re.match(r"[\d.,]+", text)[0].replace(",", "")) for text in texts if text.strip()]


@pytest.fixture(scope="module")
def zinc(tmp_path_factory):
    flags = "--above", "1000", "300", "--title", "Zinc <i>here</i>", "--unit", "mg/kg"
    return report(
        tmp_path_factory.mktemp("zinc"), sites(), f"zinc ~ {SURFACE}", *flags, zones=lots()
    )


def test_page_opens_with_what_it_found(zinc):
    with opened(zinc) as (page, events):
        assert page.inner_text("h1") == "Zinc <i>here</i>"
        overview, worst, skill = re.split(r"(?<=[a-z)])\. (?=[A-Z])", page.inner_text("h1 + p"))
    with rasterio.open(zinc.parent / "map.tif") as file:
        chances = file.read(file.descriptions.index("above 1000") + 1, masked=True)
    assert f"above 1000 mg/kg is over one half on {(chances > 0.5).mean():.0%}" in overview
    assert f"{WORST} has the greatest share above 1000 mg/kg" in worst
    assert re.search(r"scored [4-8]\d% better", skill) and events == []


def test_table_names_the_zones_opens_with_the_worst_and_sorts(zinc):
    zones = gpd.read_file(zinc.parent / "zones.gpkg").set_index("parcel")
    assert zones["share_above"].equals(zones["share_above_1000"])
    with opened(zinc) as (page, _):
        headings = page.locator("#zones th").all_inner_texts()
        assert headings[0] == "parcel"
        assert headings[2:4] == ["Share above 1000 mg/kg", "Share above 300 mg/kg"]
        names = column(page, 1)
        assert names[0] == WORST
        shown = first_numbers(column(page, 4))
        np.testing.assert_allclose(shown, 100 * zones["share_above_300"][names], atol=0.51)

        page.click("#zones th:nth-child(2)")
        assert column(page, 1) == zones["mean"].sort_values(ascending=False).index.tolist()
        page.click("#zones th:nth-child(2)")
        assert column(page, 1)[0] == zones["mean"].idxmin()
        page.click("#zones th:nth-child(1)")
        assert column(page, 1)[8:11] == ["Lot 8", "Lot 9", "Lot 10"]


def test_table_that_must_be_cut_keeps_the_worst(tmp_path, monkeypatch):
    monkeypatch.setattr("triogram._cli.zone_table._MOST_LISTED", 5)
    flags = "--below", "120", "--zone-name", "ward"
    path = report(tmp_path, sites(), f"zinc ~ {SURFACE}", *flags, zones=lots(4))
    shares = gpd.read_file(path.parent / "zones.gpkg")["share_below"]
    with opened(path) as (page, _):
        assert page.inner_text("#zones th") == "ward"
        np.testing.assert_allclose(
            first_numbers(column(page, 3)), 100 * shares.nlargest(5), atol=0.51
        )
        assert "only the first 5 of 16" in page.inner_text("body")


def test_click_on_a_row_shows_the_zone_which_can_be_named_and_coloured(zinc):
    zone = gpd.read_file(zinc.parent / "zones.gpkg").set_index("parcel").loc[WORST]
    x, y = zone.geometry.centroid.coords[0]
    with opened(zinc) as (page, events):
        page.click("#zones tbody tr")
        west, east, south, north = view(page)
        assert ((west + east) / 2, (south + north) / 2) == pytest.approx((x, y), abs=1)
        assert north - south < 400
        assert reading(page, x, y).startswith(f"Zone {WORST}.")

        page.select_option("#colouring", index=1)
        said = re.search(r"Mean of zinc \(mg/kg\): ([\d,]+)", reading(page, x, y))
        assert first_numbers([said[1]]) == pytest.approx([zone["mean"]], rel=0.005)
        fills = page.locator("#map .js-fill").evaluate_all(
            "(all) => all.map((one) => one.style.fill)"
        )
        assert len(set(fills)) > 4 and page.locator("#map .cbtitle").count() == 1
        assert events == []


def test_paper_has_every_row_and_the_whole_map(zinc):
    with opened(zinc) as (page, _):
        printed = pypdf.PdfReader(io.BytesIO(page.pdf(format="A4")))
    text = "\n".join(sheet.extract_text() for sheet in printed.pages)
    assert len(set(re.findall(r"Lot \d+", text))) == 64
    assert "zinc (mg/kg)" in printed.pages[0].extract_text()  # at the map's right edge


def test_pointing_at_a_site_gives_its_measurement(zinc):
    x, y, _, measured = sites().iloc[7]
    with opened(zinc) as (page, _):
        assert f"Measured zinc: {measured:g} mg/kg." in reading(page, x, y)


def test_zoom_survives_every_control(zinc):
    with opened(zinc) as (page, _):
        start, end = pixel(page, WEST + 200, NORTH - 200), pixel(page, WEST + 500, NORTH - 450)
        page.mouse.move(*start)
        page.mouse.down()
        page.mouse.move(*end, steps=4)
        page.mouse.up()
        page.wait_for_function("map.layout.yaxis.range[1] - map.layout.yaxis.range[0] < 600")
        zoomed = view(page)
        page.select_option("#layer", "above 300")
        page.uncheck("#sites input")
        page.select_option("#colouring", index=2)
        assert view(page) == pytest.approx(zoomed, abs=0.1)
        page.click("#map [data-title='Show the whole map']")
        assert view(page)[3] > NORTH


def test_after_back_the_controls_and_the_map_agree(zinc):
    with opened(zinc) as (page, _):
        page.select_option("#layer", "std")
        page.goto((zinc.parent / "map.png").as_uri())
        page.go_back()
        settle(page)
        assert page.input_value("#layer") == "std"
        assert "Standard deviation" in page.locator("#map .gtitle").text_content()


def test_quantiles_share_their_colours_and_the_picture_has_its_title_and_scale(zinc):
    with opened(zinc) as (page, _):
        bars = []
        for layer in "q0.05", "q0.5", "q0.95":
            page.select_option("#layer", layer)
            bars.append(page.locator("#map .cbaxis text").all_text_contents())
        assert bars[0] == bars[1] == bars[2] != []
        saved = page.evaluate("Plotly.toImage(map, {format: 'svg', imageDataOnly: true})")
        assert re.search("Zinc &.{3,4}i&.{3,4}here", saved) and "95% quantile of zinc" in saved
        length = first_numbers(page.locator("#map .annotation-text").all_text_contents())[0]
        bar, (west, east, *_) = page.evaluate("map.layout.shapes.at(-1)"), view(page)
        assert (bar["x1"] - bar["x0"]) * (east - west) == pytest.approx(length)


def test_phone_cuts_nothing_reads_a_tap_and_scrolls_past_the_map(zinc):
    beyond = """() => [...document.querySelectorAll("td, th, #map text, img, select")]
        .filter((one) => one.getBoundingClientRect().right > 390.5
            || (one.matches("td") && one.scrollWidth > one.clientWidth + 1))
        .map((one) => one.textContent)"""
    with opened(zinc, **PHONE) as (page, events):
        assert page.evaluate(beyond) == []
        assert np.ptp(view(page)[:2]) < 1200
        page.touchscreen.tap(*pixel(page, WEST + 500, NORTH - 500))
        assert re.search(r"Median of zinc at \(.*\): [\d.]+ mg/kg$", page.inner_text("#reading"))

        x, y = pixel(page, WEST + 500, NORTH - 800)
        before, touch = page.evaluate("scrollY"), page.context.new_cdp_session(page)
        for kind, rise in ("Start", 0), ("Move", 40), ("Move", 150):
            points = [{"x": x, "y": y - rise}]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_function(f"scrollY > {before} + 50", timeout=5000)
        assert events == []


def test_presence_names_its_class_and_is_scored_as_a_probability(tmp_path):
    data, rng = sites(300), np.random.default_rng(1)
    data["cod"] = np.where(rng.random(300) < expit(3 * data["level"] - 2), "found", "not found")
    path = report(tmp_path, data, f"cod ~ {SURFACE}", "--above", "0.7", zones=lots(2))
    with opened(path) as (page, _):
        for words in (
            page.inner_text("h1"),
            page.inner_text("#layer :checked"),
            page.locator("#map .cbtitle").text_content(),
        ):
            assert "robability that cod is not found" in words
        assert f"Measured cod: {data['cod'][7]}." in reading(page, *data.loc[7, ["x", "y"]])
        text = page.inner_text("body")
    assert not re.search("nine in ten|quantile is 90%|90% intervals held", text)
    ours, constant = map(
        float, re.search(r"Brier score.*? was ([\d.]+)\. .*? was ([\d.]+)\.", text).groups()
    )
    assert ours < 0.8 * constant
    assert constant == pytest.approx(np.var(data["cod"] == "found"), rel=0.15)


@pytest.mark.parametrize("of", [None, "mean", "observation"])
def test_limit_on_a_prevalence_is_about_the_mean(of, tmp_path):
    data = sites().assign(
        ill=lambda t: np.random.default_rng(1).binomial(20, expit(t["level"] - 2))
    )
    flags = "--family", "binomial", "--above", "0.2", *["--of", of] * bool(of)
    path = report(tmp_path, data, f"cbind(ill, 20 - ill) ~ {SURFACE}", *flags, zones=lots(2))
    res = tg.load(path.parent / "model.triogram")
    with rasterio.open(path.parent / "map.tif") as file:
        layers = dict(zip(file.descriptions, file.read()[:, ::-1], strict=True))
    for name, subject in ("above 0.2", of or "mean"), ("q0.95", of or "observation"):
        expected = res.map(above=0.2, resolution=20, of=subject).to_xarray()[name]
        np.testing.assert_allclose(layers[name], expected, atol=1e-6)
    hot = gpd.read_file(path.parent / "zones.gpkg").iloc[-1]
    assert hot["share_above"] == pytest.approx(
        hot["mean"] if of == "observation" else 0.93, abs=0.07
    )


def test_non_detects_are_drawn_and_scored_as_limits_and_only_the_layers_are_described(tmp_path):
    data = sites().assign(low=lambda t: t["zinc"] < 150, zinc=lambda t: t["zinc"].clip(150))
    path = report(tmp_path, data, f"censored(zinc, below=low) ~ {SURFACE}", "--q", "0.9")
    with opened(path) as (page, _):
        assert page.inner_text("h1") == "Map of zinc"
        assert "Measured zinc: below 150." in reading(page, *data[data["low"]].iloc[0][["x", "y"]])
        dots = page.locator("#map .point").evaluate_all("(all) => all.map((one) => one.style.fill)")
        assert dots.count("rgb(255, 255, 255)") == data["low"].sum()
        text = page.inner_text("body")
    assert "at most the 90% quantile" in text and "95% quantile" not in text
    assert "beyond that limit as equal" in text and "missed zinc" not in text


def test_score_of_non_detects_ignores_how_far_below_the_limit_they_are_predicted():
    data = sites().assign(low=lambda t: t["zinc"] < 150, zinc=lambda t: t["zinc"].clip(150))
    rows = tg.cross_validate(
        tg.gam("log(censored(zinc, below=low)) ~ level", data, "gaussian"), by="rows"
    ).predictions
    assert rows["crps"][data["level"] < 0.01][data["low"]].median() < 0.01
    # For normal errors of deviation 0.3 the mean score is 0.3 / √π.
    assert rows["crps"][data["level"] > 1.5].mean() == pytest.approx(0.169, rel=0.2)


def test_map_with_no_skill_says_so_and_explains_the_summary(tmp_path):
    data = sites().assign(zinc=np.random.default_rng(4).normal(size=200))
    with opened(report(tmp_path, data, f"zinc ~ {SURFACE}")) as (page, _):
        assert "no better than one prediction" in page.inner_text("h1 + p")
        assert "does not carry into the gaps" in page.inner_text("h2:last-of-type + p")


def test_zone_that_is_partly_mapped_is_not_called_whole_and_warnings_name_flags(tmp_path):
    bounds = map(str, [WEST, NORTH - 500, WEST + 500, NORTH])
    path = report(tmp_path, sites(), f"zinc ~ {SURFACE}", "--bounds", *bounds, zones=lots(1, 2000))
    with opened(path) as (page, _):
        cells = dict(
            zip(
                *(page.locator(f"#zones {tag}").all_inner_texts() for tag in ("th", "td")),
                strict=True,
            )
        )
        text = page.inner_text("body")
    assert first_numbers([cells["Share predicted"]])[0] < 40
    assert first_numbers([cells["Share on the map"]])[0] == pytest.approx(6, abs=1)
    assert "--extrapolate nearest" in text
    assert not re.search(r"whole of a zone|extrapolate=|'covered'|has no prediction\.", text)


def test_stack_shows_each_times_own_sites_and_names_the_time(tmp_path):
    data = sites(150).assign(year=np.repeat([2001, 2002, 2003], [40, 50, 60]))
    res = tg.gam("zinc ~ tri(x, y, over=year, vertices=20)", data, "gaussian").fit()
    made = res.map({"year": [2001, 2003]}, resolution=50)
    assert [len(ax.collections[0].get_offsets()) for ax in made.plot()] == [40, 60]
    made.to_html(tmp_path / "map.html")
    with opened(tmp_path / "map.html") as (page, _):
        assert page.locator("#map .point").count() == 40
        page.fill("#time", "1")
        assert page.locator("#map .point").count() == 60
        assert "Mean of zinc, year = 2003 at" in reading(page, WEST + 500, NORTH - 500)


def test_values_far_from_zero_have_the_digits_that_differ(tmp_path):
    data = sites().assign(g=lambda table: 979_815 + 13 * table["level"])
    res = tg.gam(f"g ~ {SURFACE}", data, "gaussian").fit()
    res.map(resolution=20).to_html(tmp_path / "map.html")
    with opened(tmp_path / "map.html") as (page, _):
        x, y, value = cell_in(reading(page, WEST + 700, NORTH - 700))
        assert re.search(r"from 979,81\d[.\d]* to 979,85", page.inner_text("h1 + p"))
    assert value == pytest.approx(res.predict({"x": [x], "y": [y]})[0], abs=0.01)


@pytest.mark.parametrize("west", [-180, 0])
def test_world_has_a_grid_coasts_and_its_zones_in_either_convention(west, tmp_path):
    data = world(120)[["lon", "lat", "z"]].assign(
        lon=lambda table: (table["lon"] - west) % 360 + west
    )
    other = 200 if west else -160
    zones = gpd.GeoDataFrame(
        {"name": ["Pacific"]}, geometry=[shapely.box(other, 0, other + 20, 20)], crs=4326
    )
    path = report(tmp_path, data, "z", "--resolution", "5", zones=zones)
    with opened(path) as (page, events):
        left = view(page)[0]
        assert reading(page, (210 - left) % 360 + left, 10).startswith("Zone Pacific.")
        assert "60° E" in page.locator("#map .xtick").all_text_contents()
        for _ in range(2):
            page.click("#map [data-title='Zoom out']")
        assert view(page)[3] > 200
        assert max(first_numbers(page.locator("#map .ytick").all_text_contents())) == 90
        assert page.locator("#map .shapelayer path").count() > 6
        assert page.locator("#map .js-line").count() > 100 and events == []


def test_plot_has_the_title_the_unit_the_scale_bar_the_grid_and_the_coasts():
    res = tg.gam("z ~ tri(lon, lat, coords='sphere')", world(120), "gaussian").fit()
    ax = res.map(resolution=5).plot(title="Sea", unit="°C")
    ax.figure.canvas.draw()
    assert (ax.get_title(), ax.child_axes[0].get_ylabel()) == ("Sea", "Mean of z (°C)")
    assert ax.get_ylim() == (-90, 90) and ax.xaxis.get_gridlines()[0].get_visible()
    assert "100° E" in [label.get_text() for label in ax.get_xticklabels()]
    (bar,) = ax.artists
    assert bar.txt_label.get_text() == "10,000 km at the equator"
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(90, rel=0.01)
    cape_of_good_hope = np.hypot(*(ax.lines[0].get_xydata() - [18.5, -34.4]).T)
    assert np.nanmin(cape_of_good_hope) < 0.5


def test_page_of_a_thousand_sites_is_under_ten_megabytes(tmp_path):
    res = tg.gam(f"zinc ~ {SURFACE}", sites(1000), "gaussian").fit()
    res.map(above=[300, 1000], resolution=1.25).to_html(tmp_path / "map.html")
    assert (tmp_path / "map.html").stat().st_size < 9.3e6  # a report adds its validation


def test_suggested_sites_are_in_a_file_and_on_the_page(tmp_path):
    path = report(tmp_path, sites(), f"zinc ~ {SURFACE}", "--suggest", "4", "--above", "500")
    written = gpd.read_file(path.parent / "sites.gpkg")
    expected = tg.load(path.parent / "model.triogram").suggest_sites(4, above=500)
    assert written["rank"].tolist() == [1, 2, 3, 4] and written.crs == UTM
    assert written.distance(expected).max() < 1e-6
    with opened(path) as (page, events):
        assert page.locator("#map .textpoint").all_text_contents() == ["1", "2", "3", "4"]
        np.testing.assert_allclose(page.evaluate("map.data.at(-1).x"), written["x"], atol=0.01)
        assert "New samples at the 4 diamonds" in page.inner_text("body") and events == []
