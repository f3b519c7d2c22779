import ast
from pathlib import Path

import incspec_dask

LAYERS = (
    "errors theory engine store ids solvers certify problems inputs algorithm results tracking api "
    "report cli"
)


def test_imports_run_one_way():
    package, layers = Path(incspec_dask.__file__).parent, [*LAYERS.split(), "__main__"]
    upward = []
    for path in package.rglob("*.py"):
        if (layer := path.relative_to(package).parts[0].removesuffix(".py")) == "__init__":
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("incspec_dask."):
                used = node.module.split(".")[1]
                if layers.index(used) > layers.index(layer):
                    upward.append(f"{path.relative_to(package)} imports {node.module}")
    assert not upward


def test_every_public_name_loads():
    for name in incspec_dask.__all__:
        assert getattr(incspec_dask, name).__name__ == name
