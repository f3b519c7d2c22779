import ast
from graphlib import TopologicalSorter
from pathlib import Path

import incspec_dask

LAYERS = (
    "errors theory engine store ids solvers certify problems inputs algorithm results tracking api "
    "report cli"
)


def imports():
    """Each module of the package, and those that it imports anywhere in its text."""
    package = Path(incspec_dask.__file__).parent
    paths = {
        ".".join(path.relative_to(package).with_suffix("").parts): path
        for path in package.rglob("*.py")
        if path.stem != "__init__"
    }
    return {name: paths.keys() & set(named_in(path)) for name, path in paths.items()}


def named_in(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("incspec_dask."):
            module = node.module.removeprefix("incspec_dask.")
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def test_imports_run_one_way():
    def layer(module):
        return [*LAYERS.split(), "__main__"].index(module.split(".")[0])

    pairs = [(module, other) for module, used in imports().items() for other in used]
    assert ("tracking.driver", "tracking.follow") in pairs
    assert not [(module, other) for module, other in pairs if layer(other) > layer(module)]


def test_no_modules_import_each_other_in_a_circle():
    order = list(TopologicalSorter(imports()).static_order())
    assert order.index("algorithm.update") < order.index("tracking.driver")


def test_every_public_name_loads():
    for name in incspec_dask.__all__:
        assert getattr(incspec_dask, name).__name__ == name
