"""A scheduled job without incspec: load the graph and its vectors, run warm PRIMME, and save.

python -m benchmarks.warm_script FROM TO BATCH TAU TOLERANCE
"""

import sys

import numpy as np
from scipy.sparse import load_npz, save_npz

from benchmarks.peers import SciPyGraph, peers


def main(source: str, target: str, batch: str, tau: str, tolerance: str) -> None:
    graph = SciPyGraph(load_npz(f"{source}.npz"), float(tau)).plus(np.loadtxt(batch, int))
    last = np.load(f"{source}.npy")
    vectors = peers()["PRIMME"](graph.operator(), last.shape[1], float(tolerance), last)
    save_npz(f"{target}.npz", graph.adjacency, compressed=False)
    np.save(f"{target}.npy", vectors)


if __name__ == "__main__":
    main(*sys.argv[1:])
