"""Timing the stock solvers on a workload, each at its best, and checking what they return."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers import Peer, distance, peers, singular_peers, watched
from benchmarks.workloads import EPS, TOL, Workload

TOLERANCES = 10.0 ** -np.arange(1, 9, 0.5)
OUT_OF_THE_RACE = 1.5  # times the best peer's time on the first batch, unless its mean is more


class TooSlow(Exception):
    pass


class Inaccurate(Exception):
    pass


@dataclass(frozen=True)
class Time:
    seconds: float
    threads: int
    stopped: bool = False

    def __str__(self) -> str:
        return (
            f"over {self.seconds:.3g}" if self.stopped else f"{self.seconds:.3g} ({self.threads})"
        )


@dataclass
class Race:
    """The peers take the first `count` batches, each from its own last result.

    Without `start`, the one task is a first solve. Results are held to the goal at the `checked`
    steps, for which `exact` has tight vectors if that is a distance. `values` are step 0's.
    """

    workload: Workload
    count: int
    checked: set[int]
    values: np.ndarray
    start: Any
    exact: dict[int, np.ndarray]
    dtype: Any
    folder: Path
    _began: float = 0.0
    _limit: float = np.inf

    def run(self) -> dict[str, Time]:
        warm = self.start is not None
        entrants = singular_peers() if self.workload.two_sided else peers(warm)
        times: dict[str, Time] = {}
        limit = np.inf
        for name, peer in entrants.items():
            for tolerance in self._tolerances(name):
                try:
                    opening, times[name] = self._time(peer, tolerance, limit)
                except Inaccurate:
                    continue
                limit = min(limit, max(OUT_OF_THE_RACE * opening, times[name].seconds))
                break
        return times

    def _tolerances(self, name: str) -> Iterable[float]:
        """From the loosest that could meet the goal. ARPACK's is relative to each eigenvalue."""
        if not self.workload.by_residual:
            return TOLERANCES
        relative = self.values[0] / self.values[-1] if name in ("eigsh", "svds") else 1
        return TOL * relative * 0.5 ** np.arange(6)

    def _time(self, peer: Peer, tolerance: float, limit: float) -> tuple[float, Time]:
        """The first batch picks the thread count. Gives its time, and the mean of all."""
        likelier, other = (2, 1) if self.workload.by_residual else (1, 2)
        threads, seconds = likelier, self._replay(peer, tolerance, likelier)
        self._limit = limit
        try:
            opening = self._limit = next(seconds)
        except TooSlow:
            return np.inf, Time(limit, threads, stopped=True)
        rival = self._replay(peer, tolerance, other)
        try:
            if (again := next(rival)) < opening:
                opening, threads, seconds = again, other, rival
        except (TooSlow, Inaccurate):
            pass
        self._limit = np.inf
        return opening, Time(mean([opening, *islice(seconds, self.count - 1)]), threads)

    def _replay(self, peer: Peer, tolerance: float, threads: int) -> Iterator[float]:
        graph, vectors = self.workload.graph(0, self.dtype), self.start
        for step, batch in enumerate([None] if vectors is None else self.workload.batches, 1):
            with threadpool_limits(threads):
                self._began = time.perf_counter()
                graph = graph if batch is None else graph.plus(batch)
                operator = watched(graph.operator(), self._mind_the_clock)
                try:
                    vectors = peer(operator, len(self.values), tolerance, vectors)
                except Exception:
                    self._mind_the_clock()  # PRIMME reports an error of its own in place of ours
                    raise
                if batch is not None:
                    for side, array in enumerate(vectors if self.workload.two_sided else [vectors]):
                        np.save(self.folder / f"peer-{side}.npy", array)
                elapsed = time.perf_counter() - self._began
            if step not in self.checked:
                accurate = True
            elif self.workload.by_residual:
                accurate = graph.residual(vectors) <= TOL
            else:
                accurate = distance(vectors, self.exact[0 if batch is None else step]) <= EPS
            if not accurate:
                raise Inaccurate
            yield elapsed

    def _mind_the_clock(self) -> None:
        if time.perf_counter() - self._began > self._limit:
            raise TooSlow
