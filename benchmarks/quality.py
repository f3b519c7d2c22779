"""What the features are worth: node classification, also over a replay, and link prediction."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import svds
from sklearn.linear_model import LogisticRegression

import incspec_dask as incspec
from benchmarks.graphs import data_file, distinct_edges, first_rows, reddit_posts
from benchmarks.measure import print_table
from benchmarks.prone import prone

DIM, SPLITS, MOST_SCORED, STEPS = 128, 5, 16_000, 100
# Its authors' code with their defaults, on the first split only; used where --prone is not given.
RECORDED_PRONE = {
    "cora": 0.825,
    "wiki": 0.665,
    "lastfm": 0.862,
    "blogcatalog": 0.405,
    "dblp-citations": 0.575,
}
LINK_DIM, HELD_OUT, TOP, ASKED = 64, 0.1, 10, 500


@dataclass(frozen=True)
class Labelled:
    """Distinct edges between node numbers, and a row of flags for each node's labels."""

    edges: np.ndarray
    labels: np.ndarray

    @classmethod
    def read(cls, name: str) -> "Labelled":
        rows = distinct_edges(pd.read_csv(data_file(f"labelled/{name}-edges.csv.gz")).to_numpy())
        ids, numbers = np.unique(rows, return_inverse=True)
        table = pd.read_csv(data_file(f"labelled/{name}-labels.csv.gz"))
        labels = pd.crosstab(table["id"], table["label"]).reindex(ids, fill_value=0)
        return cls(numbers.reshape(-1, 2), labels.to_numpy() > 0)

    def splits(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for seed in range(count):
            nodes = np.random.default_rng(seed).permutation(np.flatnonzero(self.labels.any(axis=1)))
            yield nodes[:MOST_SCORED:2], nodes[1:MOST_SCORED:2]

    def features(self, step: Any) -> np.ndarray:
        """By node number. A node that the step lacks has zeros."""
        features = np.zeros((len(self.labels), step.features.shape[1]))
        features[step.ids] = np.asarray(step.features)
        return features

    def fit(self, features: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Logistic regression of each label against the rest: weights, and then the intercept."""
        model, known = np.zeros((features.shape[1] + 1, self.labels.shape[1])), features[nodes]
        for label, flags in enumerate(self.labels[nodes].T):
            if flags.any():
                fitted = LogisticRegression(C=10, max_iter=1000).fit(known, flags)
                model[:, label] = np.r_[fitted.coef_[0], fitted.intercept_]
            else:
                model[-1, label] = -np.inf
        return model

    def f1(self, model: np.ndarray, features: np.ndarray, nodes: np.ndarray) -> float:
        """Micro-F1, where each node gets as many labels as it has."""
        true = self.labels[nodes]
        places = (-features[nodes] @ model[:-1] - model[-1]).argsort(axis=1).argsort(axis=1)
        return (true & (places < true.sum(axis=1, keepdims=True))).sum() / true.sum()

    def score(self, features: np.ndarray, splits: int) -> float:
        scores = [self.f1(self.fit(features, a), features, b) for a, b in self.splits(splits)]
        return float(np.mean(scores))


def classification(options: argparse.Namespace) -> None:
    def scores(name: str) -> list[float]:
        graph = Labelled.read(name)
        with incspec.track_graph(graph.edges, dim=DIM) as tracker:
            ours = graph.score(graph.features(tracker.step), options.splits)
        if options.prone is None:
            return [ours, RECORDED_PRONE.get(name, np.nan)]
        return [ours, graph.score(prone(options.prone, graph.edges, DIM)[1], options.splits)]

    table = {name: scores(name) for name in options.graphs}
    table["mean"] = np.mean(list(table.values()), axis=0).tolist()
    print_table(
        ["Micro-F1", "incspec", "ProNE" if options.prone else "ProNE, as recorded", "Lead"],
        ([name, f"{a:.3f}", f"{b:.3f}", f"{a - b:+.3f}"] for name, (a, b) in table.items()),
    )


def replay(options: argparse.Namespace) -> None:
    header = ["Micro-F1", "Replayed", "Cold", "Step 0", "Its model, at the end", "New nodes"]
    rows = (_replayed(name, options) for name in options.graphs)
    print_table([*header, "Replayed", "Cold"], rows)


def _replayed(name: str, options: argparse.Namespace) -> list[Any]:
    """The last tenth of the shuffled edges, in STEPS steps.

    Step 0's model is trained and tested on step 0's nodes. New nodes are scored by the last
    step's model, trained without any of them.
    """
    graph = Labelled.read(name)
    edges = np.random.default_rng(0).permutation(graph.edges)
    initial, later = np.split(edges, [int(0.9 * len(edges))])
    with incspec.track_graph(initial, dim=DIM) as tracker:
        first = graph.features(tracker.step)
        for batch in np.array_split(later, STEPS):
            step = tracker.update(add=batch)
        last = graph.features(step)
    with incspec.track_graph(edges, dim=DIM) as tracker:
        cold = graph.features(tracker.step)

    new = np.setdiff1d(later, initial)
    new = new[graph.labels[new].any(axis=1)]
    scores = []
    for train, test in graph.splits(options.splits):
        old_train, old_test = np.setdiff1d(train, new), np.setdiff1d(test, new)
        at_first, at_last, at_cold = (graph.fit(x, old_train) for x in (first, last, cold))
        trials = [
            (at_last, last, test),
            (at_cold, cold, test),
            (at_first, first, old_test),
            (at_first, last, old_test),
            (at_last, last, new),
            (at_cold, cold, new),
        ]
        scores.append([graph.f1(*trial) for trial in trials])
    cells = [f"{score:.3f}" for score in np.mean(scores, axis=0)]
    return [name, *cells[:4], f"{len(new):,}", *cells[4:]]


def links(options: argparse.Namespace) -> None:
    """A tenth of the (subreddit, domain) pairs is held out. Subreddits rank unseen domains."""
    pairs = reddit_posts()[0]
    random = np.random.default_rng(0)
    pairs = random.permutation(pairs[first_rows(pairs)])
    held, kept = np.split(pairs, [int(HELD_OUT * len(pairs))])
    shape = tuple(pairs.max(axis=0) + 1)
    seen, hidden = (sparse.csr_array((np.ones(len(p)), p.T), shape=shape) for p in (kept, held))
    targets = np.unique(kept[:, 1])
    seen, hidden = seen[:, targets], hidden[:, targets]
    sources = random.permutation(np.flatnonzero(hidden.sum(axis=1) * seen.sum(axis=1)))[:ASKED]

    with incspec.track_graph(kept, bipartite=True, dim=LINK_DIM) as tracker:
        step = tracker.step
        left, values, right = svds(seen, step.rank, random_state=0)
        popularity = seen.sum(axis=0)
        methods = {
            "incspec": lambda row: step.score(np.c_[np.full(len(targets), row), targets]),
            f"SVD of rank {step.rank}": lambda row: left[row] * values @ right,
            "Popularity": lambda row: popularity,
        }
        rows = []
        for name, score in methods.items():
            quality = [_ranking(score(row), seen[[row]], hidden[[row]]) for row in sources]
            rows.append([name, *(f"{value:.3f}" for value in np.mean(quality, axis=0))])
    print_table(["Link scores", f"Precision at {TOP}", f"Recall at {TOP}", "AUC"], rows)


def _ranking(scores: Any, seen: Any, hidden: Any) -> tuple[float, float, float]:
    unseen = seen.toarray()[0] == 0
    scores, true = np.asarray(scores)[unseen], hidden.toarray()[0, unseen] > 0
    hits = true[np.argpartition(-scores, TOP)[:TOP]].sum()
    others, positives = scores[~true], scores[true, None]
    return hits / TOP, hits / true.sum(), ((positives > others) + (positives == others) / 2).mean()


PARTS = {"classification": classification, "replay": replay, "links": links}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--graphs", nargs="+", default=list(RECORDED_PRONE), metavar="NAME")
    parser.add_argument("--splits", type=int, default=SPLITS, metavar="N")
    parser.add_argument("--prone", metavar="PYTHON", help="an interpreter that has nodevectors")
    options = parser.parse_args(arguments)
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
