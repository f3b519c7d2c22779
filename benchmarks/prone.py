"""ProNE (Zhang et al., IJCAI 2019) as the package nodevectors has it, in its own environment."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent


def prone(python: str, edges: np.ndarray, dim: int) -> tuple[float, np.ndarray]:
    """The seconds of its fit, and a row for each node number. `python` must have nodevectors."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "array.npy")
        np.save(path, edges)
        command = [python, "-m", "benchmarks.prone", str(path), str(dim)]
        printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        return float(printed.split()[-1]), np.load(path)


def main(path: str, dim: str) -> None:
    from nodevectors import ProNE
    from scipy.sparse import csr_matrix

    edges = np.load(path)
    ends = np.vstack([edges, edges[:, ::-1]]).T
    adjacency = csr_matrix((np.ones(ends.shape[1]), ends))
    np.random.seed(0)  # its randomised SVD takes no seed
    start = time.perf_counter()
    features = ProNE(int(dim)).fit_transform(adjacency)
    print(time.perf_counter() - start)
    np.save(path, features)


if __name__ == "__main__":
    main(*sys.argv[1:])
