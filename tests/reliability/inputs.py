"""Small inputs of each kind, cut into batches, with the dense matrix after each batch."""

import numpy as np

from tests.oracles import distance, graph_operator, leading
from tests.ssa_oracles import lag_covariance, seasons

KINDS = ("graph", "pca", "matrix", "ssa")
RANK, TAU, WINDOW = 3, 1.0, 60
DAY = 86_400


def timed_edges(count, nodes=300, seed=0):
    """Rows of source, target and unix time, in three communities, a hundred a day."""
    random = np.random.default_rng(seed)
    source, target = random.integers(nodes, size=(2, count))
    inside = random.random(count) < 0.85
    target[inside] += source[inside] % 3 - target[inside] % 3
    return np.column_stack([source, target, 19_000 * DAY + np.arange(count) * (DAY // 100)])


def batches(kind, count):
    """A large first batch and `count - 1` small ones."""
    random = np.random.default_rng(1)
    if kind == "matrix":
        noise = random.normal(size=(count, 60, 60)).round(3) / 50
        noise[0] += np.diag([9.0, 7.0, 5.0] + [0.0] * 57)
        return list(noise + noise.transpose(0, 2, 1))
    rows = 3000 + 100 * (count - 1)
    if kind == "graph":
        data = timed_edges(rows)[:, :2]
    elif kind == "pca":
        data = random.normal(size=(rows, 12)) * ([9, 7, 5] + [1] * 9) + 100
    else:
        data = seasons(rows)
    return np.split(data, range(3000, rows, 100))


def options(kind):
    return {"rank": RANK} | {"graph": {"tau": TAU}, "ssa": {"window": WINDOW}}.get(kind, {})


def dense(kind, so_far, ids):
    if kind == "matrix":
        return sum(so_far)
    data = np.concatenate(so_far)
    if kind == "graph":
        return graph_operator(ids, {(u, v): 1 for u, v in data[:, :2] if u != v}, TAU)
    return np.cov(data.T) if kind == "pca" else lag_covariance(data, WINDOW)


def assert_right(step, kind, so_far):
    values, vectors = leading(dense(kind, so_far, step.ids), step.rank)
    assert step.status == "converged"
    assert distance(step.embedding, vectors) <= step.error_bound <= 1e-3
    np.testing.assert_allclose(step.eigenvalues[: step.rank], values[: step.rank], rtol=1e-3)


def save(folder, parts):
    """One CSV file for each batch."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{index:03d}.csv" for index in range(len(parts))]
    for path, part in zip(paths, parts, strict=True):
        np.savetxt(path, part, fmt="%.17g", delimiter=",")
    return paths
