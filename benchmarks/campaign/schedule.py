"""Which history a seed and a number stand for."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.campaign import graphs, matrices
from benchmarks.campaign.history import History, Outcome

KINDS: dict[str, type[History]] = {
    "graph": graphs.GraphHistory,
    "two-sided": graphs.TwoSidedHistory,
    "matrix": matrices.MatrixHistory,
    "singular": matrices.SingularHistory,
    "hidden": matrices.HiddenHistory,
    "pca": matrices.PcaHistory,
    "ssa": matrices.SsaHistory,
    "large": graphs.LargeGraphHistory,
    "large-two-sided": graphs.LargeTwoSidedHistory,
}
TWO_SIDED = {"two-sided", "large-two-sided"}
# A large graph's step costs as much as ten others.
SMALL = ["graph", "matrix", "pca", "two-sided", "ssa", "singular", "graph", "matrix"] * 2 + [
    "hidden"
]
CYCLE = [*SMALL, "large", *SMALL, "large", *SMALL, "large-two-sided"]


def kind_of(number: int) -> str:
    return CYCLE[number % len(CYCLE)]


def play(seed: int, number: int, format_1: bool = False, verbose: bool = False) -> Outcome:
    history = KINDS[kind_of(number)](np.random.default_rng([seed, number]), format_1)
    with threadpool_limits(1):
        outcome = history.run(verbose)
    if verbose:
        print(history.options, history.traits, flush=True)
    return outcome
