import pytest

import triogram as tg


@pytest.fixture
def read(tmp_path):
    def reader(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tg.read_table(path, **options)

    return reader
