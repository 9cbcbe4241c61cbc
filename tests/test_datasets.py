import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import triogram as tg
from triogram.datasets import _chicago

DUMP = b""""chiland" <-
structure(list(price = c(1e+05,
30), sf = c(4, 2), xqtr = c(-0.25, 1), yqtr = c(2, NA)), .Names = c("price"))"""


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "chiland.R").write_bytes(DUMP)
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        monkeypatch.delenv("TRIOGRAM_DATA", raising=False)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
        monkeypatch.setattr(_chicago, "_URL", f"http://127.0.0.1:{http.server_port}/chiland.R")
        monkeypatch.setattr(_chicago, "_SHA256", hashlib.sha256(DUMP).hexdigest())
        yield tmp_path / "chiland.R"
        http.shutdown()


def test_chicago_is_downloaded_once(server):
    assert list(tg.datasets.load_chicago()["z"]) == [25000, 15]
    server.unlink()
    assert list(tg.datasets.load_chicago()["x"]) == [-0.25, 1]


def test_failed_or_altered_download_says_what_to_get_and_where_to_put_it(server):
    for spoil in partial(server.write_bytes, b"other"), server.unlink:
        spoil()
        with pytest.raises(tg.TriogramError, match="Get http.*chiland.R and put it in .*cache"):
            tg.datasets.load_chicago()


def test_chicago_has_the_papers_counts(chicago):
    assert chicago.shape == (1194, 14)
    assert len(chicago[["x", "y"]].drop_duplicates()) == 758


def test_shipped_data_are_whole():
    assert tg.datasets.load_lucas().dropna().shape == (25_357, 7)


def test_generators_have_their_noise():
    mixed, cone = tg.datasets.make_ridge(40_000, "mixture"), tg.datasets.make_cone(10_000, 0.1)
    assert (mixed["z"] - mixed["truth"]).var() == pytest.approx(0.95 + 0.05 * 25, rel=0.07)
    assert (cone["z"] - cone["truth"]).std() == pytest.approx(0.1, rel=0.03)
