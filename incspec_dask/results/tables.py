"""What a step can export, as tables that come a few rows at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.results.arrays import LazyArray

# Columns by name. A 2-D one stands for the columns x1, x2, … There is at least one piece.
Piece: TypeAlias = dict[str, Any]
Table: TypeAlias = Iterator[Piece]

PIECE_VALUES = 1 << 19
_KIND_NEEDED = {"scores": "pca", "features": "graph", "reconstruction": "ssa"}


def step_table(
    step: Any, what: str, components: Sequence[int] | None = None, side: str = "left"
) -> Table:
    """`what` is a choice of `--what`."""
    if what == "right-features":
        what, side = "features", "right"
    if what in _KIND_NEEDED:
        _require(step, _KIND_NEEDED[what], f"--what {what}")
    if components is not None and what != "reconstruction":
        raise InputError("--components goes with --what reconstruction only. Leave it out.")
    if what == "right-vectors" and "right_vectors" not in step._results:
        raise InputError("This run tracks eigenvectors, not singular ones. Export `embedding`.")
    rows = step._side("right" if what == "right-vectors" else side)
    if what == "scores":
        return _cut(step._score_pieces())
    if what == "reconstruction":
        series, fitted = step.series, step.reconstruct(components)
        return _series_table(series=series, filled=step.filled, reconstruction=fitted)
    if what == "labels":
        if rows.labels is None:
            raise InputError("This run has no clusters. Build a store with --clusters to get them.")
        return _cut([{"id": rows.ids, "cluster": rows.labels}])
    if what == "movement":
        return _cut([{"id": rows.ids, "movement": step._movement(side)}])
    if what in ("aligned", "features"):
        array = step._aligned(side) if what == "aligned" else step._coordinates(side)
    else:
        array = LazyArray(rows.vectors)
    return _cut(_by_id(rows.ids, what.replace("-", "_"), array.blocks(), rows.labels))


def ranking_table(step: Any, ids: list[str], k: int, recommend: bool, **sides: str) -> Table:
    """Each id's neighbours, or the links that are recommended for it."""
    _require(step, "graph", "A search for neighbours")
    if recommend and "among" in sides:
        raise InputError("--recommend always looks across the edges. Leave out --among.")
    found = (step.recommend if recommend else step.neighbors)(ids, k, **sides)
    levels = {name: found.index.get_level_values(name).to_numpy() for name in ("query", "id")}
    return _cut([{**levels, found.name: found.to_numpy()}])


def projection_table(step: Any, files: list[str], options: Any) -> Table:
    _require(step, "pca", "Projecting rows")
    return _cut(step._projected_pieces(files, options))


def forecast_table(step: Any, horizon: int | None, components: Sequence[int] | None) -> Table:
    """One window ahead, unless `horizon` says how far."""
    _require(step, "ssa", "A forecast")
    points = len(step.embedding) if horizon is None else horizon
    return _series_table(forecast=step.forecast(points, components))


def _require(step: Any, kind: str, wish: str) -> None:
    if (found := step._settings["kind"]) != kind:
        raise InputError(f"{wish} needs a store made by `incspec {kind}`, not `incspec {found}`.")


def _by_id(
    ids: np.ndarray, name: str, blocks: Iterable[np.ndarray], labels: np.ndarray | None
) -> Table:
    start = 0
    for block in blocks:
        rows = slice(start, start + len(block))
        yield {
            "id": ids[rows],
            name: block,
            **({} if labels is None else {"cluster": labels[rows]}),
        }
        start = rows.stop


def _series_table(**columns: Any) -> Table:
    index = next(iter(columns.values())).index
    return _cut([{index.name: index, **{name: s.to_numpy() for name, s in columns.items()}}])


def _cut(pieces: Iterable[Piece]) -> Table:
    for piece in pieces:
        rows = len(next(iter(piece.values())))
        width = sum(column.shape[1] if column.ndim == 2 else 1 for column in piece.values())
        height = max(PIECE_VALUES // width, 1)
        for start in range(0, max(rows, 1), height):
            yield {name: column[start : start + height] for name, column in piece.items()}
