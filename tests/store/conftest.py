import pytest

from tests.s3 import bucket, s3_endpoint  # noqa: F401


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture(params=["local", "s3"])
def location(request, path):
    return str(path) if request.param == "local" else request.getfixturevalue("bucket") + "/run"
