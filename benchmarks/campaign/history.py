"""What the histories of all problems share: settings, resumes, and a check after each step."""

import logging
import tempfile
import time
import traceback
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import incspec_dask as incspec
from benchmarks.campaign.truth import Truth, broken_promises

T = TypeVar("T")
SOLVERS = ["chebyshev"] * 4 + ["subspace", "krylov", "lobpcg"]
MOST_ITERATIONS = 400  # narrow gaps would otherwise take most of the campaign's time


@dataclass
class Outcome:
    """`counts` has "steps", and the steps by path, by status and by what led to them."""

    counts: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    seconds: float = 0.0


class History(ABC):
    """One run on random data, and a model of that data. `format_1` avoids all later features."""

    length = 60
    stored = 0.4  # the share of histories that are on disk, and so can be resumed

    def __init__(self, random: np.random.Generator, format_1: bool) -> None:
        self.random, self.format_1 = random, format_1
        self.options: dict[str, Any] = {
            "solver": self.pick(SOLVERS),
            "seed": self.between(0, 999),
            "max_iterations": MOST_ITERATIONS,
        }
        self.traits: list[str] = []
        if not format_1 and self.chance(0.4):
            self.options["tol"] = self.pick([5e-2, 1e-2, 1e-2, 1e-3, 1e-5])
        else:
            self.options["eps"] = self.pick([1e-1, 1e-2, 1e-3, 1e-3, 1e-3, 1e-6])

    @abstractmethod
    def start(self, store: Path | None) -> Any:
        """The tracker, at step 0."""

    @abstractmethod
    def change(self) -> tuple[str, dict[str, Any]]:
        """Change the model. Gives the event's name, and the arguments of the same `update`."""

    @abstractmethod
    def truth(self, step: Any) -> Truth: ...

    def faults(self, step: Any) -> Iterator[str]:
        if self.options.get("rank", "auto") not in ("auto", step.rank):
            yield f"wrong rank: {step.rank}"
        if not self.format_1 and step.residual is None:
            yield "no residual: none is stored"
        yield from broken_promises(step, self.truth(step), self.options)

    def run(self, verbose: bool = False) -> Outcome:
        """Ends at the first step that has a fault."""
        outcome, began = Outcome(), time.process_time()
        logger = logging.getLogger("incspec")
        level = logger.level
        logger.setLevel(logging.ERROR)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", incspec.ConvergenceWarning)
            try:
                self._play(
                    Path(folder, "run.zarr") if self.chance(self.stored) else None, outcome, verbose
                )
            except Exception as error:
                if verbose:
                    traceback.print_exc()
                place = traceback.extract_tb(error.__traceback__)[-1]
                where = f"{Path(place.filename).name}:{place.lineno}"
                outcome.faults.append(f"exception: {error!r} at {where}")
        logger.setLevel(level)
        outcome.seconds = time.process_time() - began
        return outcome

    def _play(self, store: Path | None, outcome: Outcome, verbose: bool) -> None:
        resuming = self.pick([0.03, 0.1, 0.4]) if store else 0
        tracker, event = self.start(store), "start"
        try:
            step = tracker.step
            labels = [
                *self.traits,
                self.options["solver"],
                "tol" if "tol" in self.options else "eps",
            ]
            while True:
                outcome.counts.update(["steps", step.status, event, *labels])
                if verbose:
                    print(event, step, step.eigenvalues[: step.rank + 2])
                outcome.faults += (f"{fault}, in {step}" for fault in self.faults(step))
                if outcome.faults or step.index + 1 == self.length:
                    break
                if store and self.chance(resuming):
                    tracker.close()
                    tracker = incspec.resume(store)
                    outcome.counts["resume"] += 1
                    if verbose:
                        print("resume")
                event, arguments = self.change()
                rank, step = step.rank, tracker.update(**arguments)
                outcome.counts["change of rank"] += step.rank != rank
            paths = tracker.history()["path"].tolist()
            outcome.counts.update(f"{path} path" for path in paths)
            if verbose:
                print("paths:", *paths)
        finally:
            tracker.close()

    def choose_rank(self, near: int, most: int) -> None:
        automatic = "eps" in self.options and self.chance(0.3)
        rank = min(max(1, near + self.pick([-1, 0, 0, 0, 1])), most)
        self.options["rank"] = "auto" if automatic else rank

    def trait(self, name: str, probability: float) -> bool:
        if present := self.chance(probability):
            self.traits.append(name)
        return present

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def pick(self, choices: Sequence[T]) -> T:
        return choices[self.between(0, len(choices) - 1)]

    def between(self, low: int, high: int) -> int:
        return int(self.random.integers(low, high + 1))

    def orthonormal(self, rows: int, columns: int) -> np.ndarray:
        return np.linalg.qr(self.random.normal(size=(rows, columns)))[0]
