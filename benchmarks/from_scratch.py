"""A nightly job without incspec: load an .npz, add a batch, run eigsh, and save.

python -m benchmarks.from_scratch FOLDER TAU RANK TOLERANCE THREADS
"""

import os
import sys


def main() -> None:
    folder, tau, rank, tolerance, os.environ["OPENBLAS_NUM_THREADS"] = sys.argv[1:]
    import numpy as np
    from scipy.sparse import load_npz, save_npz

    from benchmarks.peers import SciPyGraph, peers

    graph = SciPyGraph(load_npz(f"{folder}/graph.npz"), float(tau))
    graph = graph.plus(np.loadtxt(f"{folder}/batch.txt", int))
    vectors = peers(warm=False)["eigsh"](graph.operator(), int(rank), float(tolerance), None)
    save_npz(f"{folder}/next.npz", graph.adjacency, compressed=False)
    np.save(f"{folder}/vectors.npy", vectors)


if __name__ == "__main__":
    main()
