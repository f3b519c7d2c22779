"""The graphs that benchmarks and experiments run on."""

import os
from pathlib import Path

import numpy as np

REDDIT_NODES, REDDIT_DRAWS = 757_015, 5_500_000


def community_graph(
    nodes: int = REDDIT_NODES,
    draws: int = REDDIT_DRAWS,
    communities: int = 6,
    seed: int = 0,
    part: int = 0,
) -> np.ndarray:
    """Edge rows in random order: a stand-in for the paper's reddit graphs, at any size.

    Communities have sizes from 1 to 2, and nodes weigh 1 + Pareto(1.4), capped at 3√n. Ends are
    drawn by weight, for a quarter of the edges regardless of community. Each `part` is another
    set of draws on the same nodes.
    """
    generator = np.random.default_rng(seed)
    weights = np.minimum(1 + generator.pareto(1.4, nodes), 3 * np.sqrt(nodes))
    names = generator.permutation(nodes)
    shares = np.cumsum([0, *np.linspace(1, 2, communities)])
    cumulative = np.concatenate([[0], np.cumsum(weights)])
    limits = cumulative[np.round(shares / shares[-1] * nodes).astype(int)]

    generator = np.random.default_rng([seed, part])
    first = np.sort(generator.uniform(0, limits[-1], draws))
    home = np.searchsorted(limits, first, side="right") - 1
    anywhere = generator.random(draws) < 0.25
    second = generator.uniform(
        np.where(anywhere, 0, limits[home]), np.where(anywhere, limits[-1], limits[home + 1])
    )
    ends = np.searchsorted(cumulative[1:-1], np.stack([first, second]), side="right").T
    return names[ends[generator.permutation(draws)]]


def data_file(name: str) -> Path:
    path = Path(os.environ.get("INCSPEC_DATA", "."), name)
    if not path.exists():
        raise SystemExit(f"Set INCSPEC_DATA to a folder that holds {name}.")
    return path


def real_graph(name: str) -> np.ndarray:
    """Edge rows of a SNAP or DIMACS file: in time order, or shuffled if it has no times."""
    import pandas as pd

    comment = "p" if ".gr" in name else "#"
    rows = pd.read_csv(data_file(name), sep=r"\s+", comment=comment, header=None)
    if rows.shape[1] > 2:
        return rows[[0, 1]].to_numpy()[np.argsort(rows[2].to_numpy(), kind="stable")]
    return rows.to_numpy()[np.random.default_rng(0).permutation(len(rows))]


def reddit_posts() -> tuple[np.ndarray, np.ndarray]:
    """Each post's subreddit and domain, numbered apart as they first appear, and its time."""
    import pandas as pd

    posts = pd.read_parquet(data_file("reddit-posts.parquet"))
    pairs = np.c_[pd.factorize(posts["subreddit"])[0], pd.factorize(posts["domain"])[0]]
    return pairs, posts["time"].to_numpy()


def first_rows(pairs: np.ndarray) -> np.ndarray:
    """Where each ordered pair first appears, ascending."""
    keys = pairs[:, 0] * (pairs.max() + 1) + pairs[:, 1]
    return np.sort(np.unique(keys, return_index=True)[1])


def distinct_edges(rows: np.ndarray) -> np.ndarray:
    """The first row of each undirected pair, without self-loops, in the same order."""
    rows = rows[rows[:, 0] != rows[:, 1]]
    return rows[first_rows(np.sort(rows, axis=1))]


def numbered_edges(rows: np.ndarray, directed: bool = False) -> np.ndarray:
    """Distinct edges between nodes that are numbered as they first appear."""
    import pandas as pd

    rows = rows[rows[:, 0] != rows[:, 1]]
    distinct = rows[first_rows(rows)] if directed else distinct_edges(rows)
    return pd.factorize(distinct.ravel())[0].reshape(-1, 2)
