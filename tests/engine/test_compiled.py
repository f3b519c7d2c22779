"""A cache of machine code saves compile time, and can cost nothing else."""

import os
import resource
import shutil
import sys
from pathlib import Path

import pytest

from incspec_dask.engine import compiled
from tests.processes import finished

IMPORT = "from incspec_dask.engine.compiled import kernel\n"


@pytest.fixture
def package(tmp_path):
    """Two kernels in two files, one of which calls the other."""
    folder = tmp_path / "incspec_dask/engine"
    folder.mkdir(parents=True)
    shutil.copy(compiled.__file__, folder)
    (folder.parent / "__init__.py").touch()
    (folder / "inner.py").write_text(f"{IMPORT}@kernel\ndef inner(): return 1")
    (folder / "outer.py").write_text(
        f"{IMPORT}from .inner import inner\n@kernel\ndef outer(): return inner()"
    )
    return folder


def result_and_hits(package, **keywords):
    program = "from incspec_dask.engine.outer import outer as f;print(f(),len(f.stats.cache_hits))"
    variables = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    variables["HOME"] = os.devnull
    place = {"cwd": package.parents[1], "env": variables}
    return finished(sys.executable, "-Bc", program, **place, **keywords).split()


def test_code_is_kept_until_any_kernel_changes(package):
    assert result_and_hits(package) == ["1", "0"]
    assert result_and_hits(package) == ["1", "1"]
    (package / "inner.py").write_text(f"{IMPORT}@kernel\ndef inner(): return 2")
    assert result_and_hits(package) == ["2", "0"]
    assert len(list((package / "__pycache__").iterdir())) == 2


def test_no_folder_is_writable(package):
    (package / "__pycache__").touch()
    assert result_and_hits(package) == ["1", "0"]


def test_the_disk_is_full(package):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    assert result_and_hits(package, preexec_fn=limit) == ["1", "0"]
    assert not list(Path(package, "__pycache__").iterdir())
