"""Graph updates as users meet them, against stock solvers at equal accuracy.

A task is a workload, GRAPH:WIDTH:BATCH, whose updates are timed in one process; or one of these:

  process=WORKLOAD  each batch by `incspec update`, against a script that runs warm PRIMME
  first=WORKLOAD    its first solve, with the peak memory
  replay=WORKLOAD   no timing: residuals at every step and eigenvalues at some, across resumes
  older=WORKLOAD    against the checkout that --older names

Graphs are dblp, higgs, higgs-directed, mathoverflow, roads, posts (bipartite), and the generated
small, reddit, reddit3x, reddit5x and reddit10x. A width is dim128 or rank8; a batch 50, 0.1% or 1d.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
from scipy.sparse import save_npz
from scipy.sparse.linalg import eigsh, svds

import incspec_dask as incspec
from benchmarks.measure import PeakMemory, new_processes, timed
from benchmarks.peers import distance, reference
from benchmarks.prone import ROOT, prone
from benchmarks.race import OUT_OF_THE_RACE, Race, Time
from benchmarks.workloads import BATCHES, DIM_TAU, EPS, TOL, Workload

TASKS = """
    dblp:dim128:0.1% reddit:dim128:0.1% higgs:dim128:0.1% mathoverflow:dim128:0.1% dblp:dim128:1%
    process=dblp:dim128:0.1% first=dblp:dim128:0
    dblp:rank8:50 dblp:rank8:0.1% higgs:rank8:0.1% mathoverflow:rank8:0.1%
    posts:dim64:1d higgs-directed:dim128:0.1%
"""
HEADER = ["Work", "incspec, s", "Peers, s (threads)", "Times faster", "Notes"]
RESUME_EVERY = 3
CHECKED = 3  # the first steps, and the last; a check takes longer than the step


@dataclass
class Row:
    seconds: float | None
    notes: list[str]
    peers: dict[str, Time] = field(default_factory=dict)

    def cells(self) -> list[str]:
        if self.seconds is None:
            return ["", "", "", "; ".join(self.notes)]
        best = min((time.seconds for time in self.peers.values()), default=None)
        times = ", ".join(f"{name} {time}" for name, time in self.peers.items())
        ratio = "" if best is None else f"{best / self.seconds:.3g}"
        return [f"{self.seconds:.3g}", times, ratio, "; ".join(self.notes)]


def in_one_process(work: Workload, folder: Path, options: argparse.Namespace) -> Row:
    store = folder / "run.zarr"
    _compile(work.options)
    with incspec.track_graph(work.first, store, **work.options) as tracker:
        before = _bytes(store)
        seconds = [timed(tracker.update, add=batch)[0] for batch in work.batches]
    run, count = incspec.open_run(store), 0 if options.alone else _sample(work, options)
    exact, checked = {}, {*range(1, min(count, CHECKED) + 1), count or 1, len(seconds)}
    if work.by_residual:
        worst = f"residual {max(work.check_residual(run[step]) for step in checked):.1e}"
    else:
        exact = {step: reference(work.graph(step), run[0].rank) for step in checked}
        worst = f"distance {max(_check_distance(work, run[s], exact[s]) for s in checked):.0e}"
    row = Row(mean(seconds), [*_describe(store, before, seconds, options.steps), worst])
    if count:
        rank = run[0].rank
        start = (
            work.vectors(run[0]) if work.by_residual else reference(work.graph(0), rank)[:, ::-1]
        )
        values, dtype = run[0].eigenvalues[:rank], _peer_dtype(work, options)
        row.peers = Race(work, count, checked, values, start, exact, dtype, folder).run()
        row.notes.append(f"peers on the first {count}, in {dtype}")
    return row


def in_new_processes(work: Workload, folder: Path, options: argparse.Namespace) -> Row:
    store, seconds = folder / "run.zarr", []
    _compile(work.options)
    incspec.track_graph(work.first, store, **work.options).close()
    before = _bytes(store)
    for step, batch in enumerate(work.batches, 1):
        np.savetxt(folder / f"{step}.txt", batch, "%d")
        seconds.append(_run("incspec_dask", "update", store, folder / f"{step}.txt"))
    run = incspec.open_run(store)
    worst = max(work.check_residual(run[step]) for step in (1, -1))
    row = Row(mean(seconds), [*_describe(store, before, seconds, options.steps)])
    row.notes.append(f"residual {worst:.1e}")
    if not options.alone:
        count, dtype = _sample(work, options), _peer_dtype(work, options)
        save_npz(folder / "0.npz", work.graph(0, dtype).adjacency, compressed=False)
        np.save(folder / "0.npy", work.vectors(run[0]).astype(dtype))
        row.peers["script"] = _time_script(work, folder, count)
        row.notes.append(f"script on the first {count}, in {dtype}")
    return row


def _time_script(work: Workload, folder: Path, count: int) -> Time:
    def update(step: int, threads: int, tolerance: float = TOL) -> float:
        files = folder / str(step - 1), folder / str(step), folder / f"{step}.txt"
        seconds = _run("benchmarks.warm_script", *files, DIM_TAU, tolerance, threads=threads)
        unchecked = CHECKED < step < count
        if unchecked or work.graph(step).residual(np.load(folder / f"{step}.npy")) <= TOL:
            return seconds
        return update(step, threads, tolerance / 2)

    opening, threads = min((update(1, threads), threads) for threads in (1, 2))
    return Time(mean([opening, *(update(step, threads) for step in range(2, count + 1))]), threads)


def first_solve(work: Workload, folder: Path, options: argparse.Namespace) -> Row:
    """Ours is the whole call, from edges to the checkpoint; a peer's is its solve alone.

    The memory is that of the same job as a command, which holds nothing of the benchmark's.
    """
    store = folder / "run.zarr"
    with new_processes() as pool:
        seconds = pool.submit(_create, work, store).result()
    step = incspec.open_run(store)[0]
    exact = {} if work.by_residual else {0: reference(work.graph(0), step.rank)}
    work.check_residual(step) if work.by_residual else _check_distance(work, step, exact[0])
    row = Row(seconds, [f"peak memory {_peak_of_command(work, folder) / 1e9:.2f} GB"])
    if not options.alone:
        values, dtype = step.eigenvalues[: step.rank], _peer_dtype(work, options)
        row.peers = Race(work, 1, {1}, values, None, exact, dtype, folder).run()
        row.notes.append(f"peers in {dtype}")
        if options.prone and work.by_residual:
            row.notes.append(f"ProNE {prone(options.prone, work.first, step.rank - 1)[0]:.3g} s")
    return row


def _create(work: Workload, store: Path) -> float:
    _compile(work.options)
    seconds, tracker = timed(incspec.track_graph, work.first, store, **work.options)
    tracker.close()
    return seconds


def _peak_of_command(work: Workload, folder: Path) -> int:
    np.savetxt(edges := folder / "edges.txt", work.first, "%d")
    flags = [
        f"--{name}" + f"={value}" * (value is not True) for name, value in work.options.items()
    ]
    command = _command("incspec_dask", "graph", edges, "--store", folder / "command.zarr", *flags)
    job = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    with PeakMemory(job.pid) as memory:
        if job.wait():
            raise SystemExit(f"{work.name} failed as a command.")
    return memory.peak


def replay(work: Workload, folder: Path, options: argparse.Namespace) -> Row:
    store = folder / "run.zarr"
    incspec.track_graph(work.first, store, **work.options).close()
    for start in range(0, len(work.batches), RESUME_EVERY):
        with incspec.resume(store) as tracker:
            for batch in work.batches[start : start + RESUME_EVERY]:
                tracker.update(add=batch)
    run, last = incspec.open_run(store), len(work.batches)
    worst = max(work.check_residual(run[step]) for step in range(last + 1))
    sampled = np.linspace(last, 0, options.sample or 2, endpoint=False).astype(int)[::-1].tolist()
    error = max(_check_eigenvalues(work, run[step]) for step in sampled)
    notes = [
        _paths(run.history()[1:]),
        f"largest residual of {last + 1} steps {worst:.2e}",
        f"largest error of an eigenvalue at steps {sampled} {error:.1e}",
    ]
    return Row(None, notes)


def _check_eigenvalues(work: Workload, step: Any) -> float:
    operator = work.graph(step.index, np.float32).operator()
    if work.two_sided:
        exact = svds(operator, step.rank, tol=(TOL / 10) ** 0.5, return_singular_vectors=False)
    else:
        exact = eigsh(operator, step.rank, which="LA", tol=TOL / 10, return_eigenvectors=False)
    error = abs(np.sort(exact)[::-1] - step.eigenvalues[: step.rank]).max() / exact.max()
    if not error <= TOL:
        raise SystemExit(f"{work.name}, step {step.index}: an eigenvalue is off by {error:.2e}.")
    return error


def against_older(work: Workload, folder: Path, options: argparse.Namespace) -> Row:
    """The two take turns, each time in a new process."""
    if options.older is None:
        raise SystemExit("Give the other checkout with --older PATH.")
    seconds: dict[Path | None, list[float]] = {None: [], options.older: []}
    for turn, checkout in enumerate([None, options.older, options.older, None]):
        with new_processes(checkout=checkout) as pool:
            store = folder / f"{turn}.zarr"
            seconds[checkout].append(pool.submit(_mean_update, work, store).result())
    step = incspec.open_run(store)[-1]
    _check_distance(work, step, reference(work.graph(step.index), step.rank))
    ours, older = map(mean, seconds.values())
    return Row(
        ours, [f"the older checkout takes {older:.3g} s; ours {ours / older:.2f} times that"]
    )


def _mean_update(work: Workload, store: Path) -> float:
    _compile(work.options)
    with incspec.track_graph(work.first, store, **work.options) as tracker:
        return mean(timed(tracker.update, add=batch)[0] for batch in work.batches)


def _compile(options: dict[str, Any]) -> None:
    """Kernels and bytecode are compiled once for each installation, not for an update."""
    compileall.compile_dir(Path(incspec.__file__).parent, quiet=1)
    small = Workload.named("small:rank8:5", 3)
    with incspec.track_graph(small.first, **options) as tracker:
        for batch in (*small.batches, small.first[:500] + 1):
            tracker.update(add=batch)


def _sample(work: Workload, options: argparse.Namespace) -> int:
    """How many batches the peers take."""
    return min(options.sample or len(work.batches), len(work.batches))


def _peer_dtype(work: Workload, options: argparse.Namespace) -> str:
    return "float32" if work.by_residual and not options.float64 else "float64"


def _check_distance(work: Workload, step: Any, exact: np.ndarray) -> float:
    found = distance(work.vectors(step), exact)
    if not found <= step.error_bound <= EPS:
        raise SystemExit(f"{work.name}, {step}: the true distance is {found:.2e}.")
    return found


def _describe(store: Path, before: int, seconds: list[float], each_step: bool) -> list[str]:
    run = incspec.open_run(store)
    history, step = run.history()[1:], run[-1]
    if each_step:
        shown = history[["step", "path", "matvecs", "solve_seconds"]].assign(seconds=seconds)
        print(shown.to_string(index=False), file=sys.stderr)
    if set(history["status"]) != {"converged"}:
        raise SystemExit(f"Not every step converged: {dict(Counter(history['status']))}")
    sides = [step.embedding, getattr(step, "right_vectors", None)]
    whole = sum(len(s) * step.rank * s.dtype.itemsize for s in sides if s is not None)
    added = (_bytes(store) - before) / len(seconds)
    return [
        f"{len(seconds)} batches: {_paths(history)}",
        f"slowest {max(seconds):.3g} s",
        f"a step adds {added / 1e6:.3g} MB, {added / whole:.1%} of an embedding",
    ]


def _paths(history: Any) -> str:
    return ", ".join(f"{count} {path}" for path, count in Counter(history["path"]).most_common())


def _bytes(store: Path) -> int:
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file())


def _command(module: str, *arguments: Any) -> list[str]:
    return [sys.executable, "-m", module, *map(str, arguments)]


def _run(module: str, *arguments: Any, threads: int | None = None) -> float:
    limit = {} if threads is None else {"OPENBLAS_NUM_THREADS": str(threads)}
    command = _command(module, *arguments)
    seconds, done = timed(
        subprocess.run, command, cwd=ROOT, env=os.environ | limit, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return seconds


KINDS = {
    "": in_one_process,
    "process": in_new_processes,
    "first": first_solve,
    "replay": replay,
    "older": against_older,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("tasks", nargs="*", default=TASKS.split(), metavar="TASK", help="default: %(default)s")
    add("--alone", action="store_true", help="time no peers")
    add("--steps", action="store_true", help="also list each of our steps")
    add("--batches", type=int, default=BATCHES, metavar="N")
    add("--sample", type=int, metavar="N", help="batches for the peers, or steps for eigenvalues")
    add("--float64", action="store_true", help="peers never use float32, which is faster")
    add("--older", type=Path, metavar="PATH")
    add("--prone", metavar="PYTHON", help="an interpreter that has nodevectors")
    options = parser.parse_args(arguments)
    print(
        "Times are means. A peer is stopped, and marked 'over', once its first batch has taken "
        f"{OUT_OF_THE_RACE:g} times the best one's, and longer than that one's mean.\n"
    )
    print("| " + " | ".join(HEADER) + " |\n|" + "---|" * len(HEADER), flush=True)
    for task in options.tasks:
        kind, _, name = task.rpartition("=")
        with tempfile.TemporaryDirectory() as folder:
            row = KINDS[kind](Workload.named(name, options.batches), Path(folder), options)
        print("| " + " | ".join([task, *row.cells()]) + " |", flush=True)


if __name__ == "__main__":
    main()
