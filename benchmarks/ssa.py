"""SSA steps beside a cold `svds`, and the memory of a long window: `python -m benchmarks.ssa`."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import subspace_angles
from scipy.sparse.linalg import LinearOperator, svds
from threadpoolctl import threadpool_limits

import incspec_dask as incspec
from benchmarks.measure import PeakMemory, print_table, timed

WINDOW, LENGTH, POINTS_A_STEP, EPS = 4032, 12096, 6, 1e-3
STEPS, ROUNDS = 60, 5
TOLERANCES = 1.0, 0.1, 0.01, 0.001  # each peer is timed at the fastest that still meets eps

LONG_WINDOW = """
import numpy as np, incspec_dask as incspec
series = np.sin(2 * np.pi * np.arange(119_999) / 12)
with incspec.track_ssa(series, window=60_000, rank=2) as tracker:
    print(np.abs(tracker.step.reconstruct() - series).max())
"""


def household_power() -> Any:
    """The paper's series: 30-minute means every 20 minutes, with gaps filled."""
    path = Path(os.environ.get("INCSPEC_DATA", "."), "household_power_consumption.zip")
    if not path.exists():
        raise SystemExit(f"Set INCSPEC_DATA to a folder that holds UCI's {path.name}.")
    with incspec.track_ssa(
        path, column="Global_active_power", resample="30min/20min", window=WINDOW
    ) as tracker:
        return tracker.step.series


def cold_svds(series: np.ndarray, rank: int, **settings: Any) -> np.ndarray:
    """Left singular vectors of the trajectory matrix, as a user of SciPy would find them."""
    size, columns = fft.next_fast_len(len(series), real=True), len(series) - WINDOW + 1
    spectrum = fft.rfft(series, size)

    def correlate(vector: np.ndarray) -> np.ndarray:
        return fft.irfft(spectrum * fft.rfft(vector.ravel(), size).conj(), size)

    operator = LinearOperator(
        (WINDOW, columns),
        matvec=lambda vector: correlate(vector)[:WINDOW],
        rmatvec=lambda vector: correlate(vector)[:columns],
        dtype=float,
    )
    return svds(operator, rank, return_singular_vectors="u", random_state=0, **settings)[0]


def compare(series: np.ndarray, rank: int | str) -> list[Any]:
    """Each method runs through all the steps in turn, so none finds its cache emptied."""
    stops = range(LENGTH + POINTS_A_STEP, LENGTH + STEPS * POINTS_A_STEP + 1, POINTS_A_STEP)

    def track() -> tuple[list[Any], float]:
        options = {"window": WINDOW, "length": LENGTH, "rank": rank, "eps": EPS}
        with incspec.track_ssa(series[:LENGTH], **options) as tracker:
            steps = [timed(tracker.update, series[stop - POINTS_A_STEP : stop]) for stop in stops]
            return steps, tracker.history()["matvecs"][1:].mean()

    ours, products = track()
    cases = [
        (series[stop - LENGTH : stop], s.rank) for stop, (_, s) in zip(stops, ours, strict=True)
    ]
    truths = [cold_svds(*case, tol=0) for case in cases]

    def worst(bases: list[Any]) -> float:
        pairs = zip(bases, truths, strict=True)
        return max(float(np.sin(subspace_angles(np.asarray(b), t)[0])) for b, t in pairs)

    def best_tolerance(solver: str) -> float | None:
        accurate = {}
        for tol in TOLERANCES:
            with suppress(np.linalg.LinAlgError):  # PROPACK gives up at some tolerances
                runs = [timed(cold_svds, *case, solver=solver, tol=tol) for case in cases]
                if worst([basis for _, basis in runs]) <= EPS:
                    accurate[tol] = median(seconds for seconds, _ in runs)
        return min(accurate, key=accurate.__getitem__, default=None)

    tolerances = {solver: best_tolerance(solver) for solver in ("arpack", "propack")}
    times: list[float] = []
    theirs: dict[str, list[float]] = {solver: [] for solver in tolerances}
    for _ in range(ROUNDS):  # in turns, since the machine's speed wanders
        times += [seconds for seconds, _ in track()[0]]
        for solver, tol in tolerances.items():
            if tol is not None:
                theirs[solver] += [timed(cold_svds, *c, solver=solver, tol=tol)[0] for c in cases]
    row = [rank, 1e3 * median(times), 1e3 * mean(times), float(products)]
    row.append(worst([step.embedding for _, step in ours]))
    for seconds in (median(runs or [np.nan]) for runs in theirs.values()):
        row += [1e3 * seconds, seconds / median(times)]
    return row


def long_window() -> list[Any]:
    command = [sys.executable, "-c", LONG_WINDOW]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as child,
        PeakMemory(child.pid) as memory,
    ):
        error = float(child.communicate()[0])
    return ["119,999", "60,000", error, round(memory.peak / 1e6)]


def main() -> None:
    series = household_power().to_numpy()
    print(f"Household power, W = {WINDOW}, N = {LENGTH}, {STEPS} steps of 6 points, in memory\n")
    header = ["Rank", "Median step (ms)", "Mean step (ms)", "Products", "Worst distance"]
    header += ["Cold svds (ms)", "Speed-up", "Cold svds with PROPACK (ms)", "Speed-up"]
    with threadpool_limits(1):  # faster than two for both sides, on vectors of this size
        print_table(header, (compare(series, rank) for rank in ("auto", 3, 5)))
    print_table(["Points", "Window", "Reconstruction error", "Peak memory (MB)"], [long_window()])


if __name__ == "__main__":
    main()
