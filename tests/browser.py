"""Opening a page in Chromium, and pointing at its map."""

import os
import shutil
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

OFFLINE = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
PHONE = {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True}
_running = ExitStack()


@contextmanager
def opened(path="out/report.html", **device):
    """Yield the page, and a list of its dialogs, errors and requests to a network."""
    page, events = _browser().new_page(**device), []
    with closing(page):
        page.on("dialog", events.append)
        page.on("pageerror", events.append)
        page.on("request", lambda one: one.url.startswith("http") and events.append(one))
        page.goto(Path(path).resolve().as_uri())
        settle(page)
        yield page, events


@cache
def _browser():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags, driver = (
        OFFLINE.split() + ["--no-sandbox"] * is_root,
        _running.enter_context(sync_playwright()),
    )
    return driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture(scope="module", autouse=True)
def one_browser():
    """Let the tests of a module share a browser. Its event loop must not outlive them."""
    with _running:
        yield
    _browser.cache_clear()


def settle(page):
    """Wait for whatever the page has put off."""
    page.evaluate("new Promise((done) => setTimeout(() => requestAnimationFrame(done)))")


def view(page):
    """Return the west, east, south and north of what the map shows."""
    settle(page)
    return page.evaluate("[...map.layout.xaxis.range, ...map.layout.yaxis.range]")


def pixel(page, x, y):
    """Return where a place is on the screen."""
    page.locator("#map").scroll_into_view_if_needed()
    (west, east, south, north), box = view(page), page.locator("#map .nsewdrag").bounding_box()
    across, down = (x - west) / (east - west), (north - y) / (north - south)
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def reading(page, x, y):
    """Return what the page says when a place is pointed at."""
    page.mouse.move(*pixel(page, x, y), steps=2)
    return page.inner_text("#reading")


def cell_in(text):
    """Return the x, y and value in a reading."""
    place, _, value = text.rpartition(" at (")[2].partition("): ")
    return *map(float, place.split(",")), float(value.split()[0].replace(",", ""))


def pointed_at(page, down):
    """Return the x, y and value that the page shows at a share of the way down its map."""
    west, east, south, north = view(page)
    return cell_in(reading(page, (west + east) / 2, north - down * (north - south)))
