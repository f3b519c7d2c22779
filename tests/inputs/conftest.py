import pytest

from incspec_dask.inputs.text import table


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="input.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture(params=["whole", "in small blocks"])
def any_block_size(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(table, "BLOCK_BYTES", 64)
