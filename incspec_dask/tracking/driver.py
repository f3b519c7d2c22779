"""The one loop for every problem and solver: apply a batch, follow the subspace, commit."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from incspec_dask.engine.machine import one_blas_thread, release_free_memory
from incspec_dask.engine.runner import Runner
from incspec_dask.errors import (
    MOST_LOSSES,
    ConvergenceError,
    ConvergenceWarning,
    InputError,
    LostWork,
)
from incspec_dask.problems.base import Batch, Problem
from incspec_dask.store.arrays import beaten
from incspec_dask.store.draft import Draft
from incspec_dask.store.record import Record
from incspec_dask.store.store import Store
from incspec_dask.tracking.checkpoint import (
    Checkpoint,
    store_format,
    write_checkpoint,
)
from incspec_dask.tracking.doubts import explain
from incspec_dask.tracking.follow import follow, planned_columns
from incspec_dask.tracking.frame import Frame
from incspec_dask.tracking.kinds import problem_type
from incspec_dask.tracking.settings import Settings


class Origin(NamedTuple):
    """The step of another store that a first step starts from."""

    record: Record
    copy_data: Callable[[Draft], dict[str, Any]]  # gives its problem's state, copied into a draft


class Driver:
    def __init__(
        self,
        store: Store,
        runner: Runner,
        kind: str,
        settings: Settings,
        options: dict[str, Any],
        record: Record | None = None,
    ) -> None:
        """`record` is the store's newest, if it has one; `options` are the problem's own."""
        self.store, self.runner, self.kind = store, runner, kind
        self.settings, self.options = settings, options
        self.overrides: dict[str, Any] = {}  # settings for this process only
        self.origin: Origin | None = None
        self.record = record
        self.earlier: Record | None = None  # the one before `record`, if this driver saw it
        self._problem: Problem | None = None
        self._checkpoint: Checkpoint | None = None

    @property
    def next_index(self) -> int:
        return 0 if self.record is None else self.record.index + 1

    def advance(self, batch: Batch, note_input: Callable[[Draft], dict[str, Any]]) -> None:
        """Take one step. `note_input` gives what the record keeps of the input's origin.

        After any error the store is whole, and the next call starts again from its newest step.
        """
        index = self.next_index
        for losses in range(MOST_LOSSES + 1):
            try:
                doubt = self._attempt(batch, note_input)
                break
            except LostWork:
                if self.next_index != index:  # another writer has come between
                    raise beaten(self.store.location, self.next_index - 1) from None
                if losses == MOST_LOSSES:
                    raise
        if (index + 1) % self.runner.lasting_steps == 0:
            self.release()
        if doubt:
            warnings.warn(doubt, ConvergenceWarning, stacklevel=5)

    def _attempt(self, batch: Batch, note_input: Callable[[Draft], dict[str, Any]]) -> str | None:
        draft = self.store.draft(self.next_index)
        try:
            with one_blas_thread():
                record, doubt = self._prepare(batch, draft, note_input)
            self.runner.tidy()
            self.store.commit(draft, record)
        except BaseException as error:
            self.release()
            self.store.discard(draft)
            if (newest := self.store.newest()) >= self.next_index:
                self.earlier, self.record = None, self.store.record(newest)
            if isinstance(error, FloatingPointError):
                raise InputError(
                    "Products with this matrix are not finite. Scale the data down, and check "
                    "that it holds no NaN."
                ) from error
            raise
        self.earlier, self.record = self.record, record
        self.options = {name: record.settings[name] for name in self._problem_options()}
        return doubt

    def release(self) -> None:
        """Forget all that is not committed."""
        self._problem = self._checkpoint = None
        self.runner.forget()

    def _problem_options(self) -> dict[str, Any]:
        return self.options if self._problem is None else self._problem.options

    def _load(self, draft: Draft) -> tuple[Problem, Checkpoint | None]:
        record = self.record
        origin = None if record else self.origin
        if self._problem is None:
            columns = planned_columns(self.settings, record.summary["rank"] if record else None)
            state = origin.copy_data(draft) if origin else record and record.state["problem"]
            self._problem = problem_type(self.kind)(self.runner, dict(self.options), state, columns)
        if origin is not None:
            return self._problem, Checkpoint.of_results(self.runner, origin.record)
        if self._checkpoint is None and record is not None:
            self._checkpoint = Checkpoint.read(self.runner, record, self._problem)
        return self._problem, self._checkpoint

    def _prepare(
        self, batch: Batch, draft: Draft, note_input: Callable[[Draft], dict[str, Any]]
    ) -> tuple[Record, str | None]:
        started, index = time.perf_counter(), draft.index
        settings = replace(self.settings, **self.overrides) if self.overrides else self.settings
        self.runner.refresh(None if draft.in_memory else draft.scratch)
        problem, before = self._load(draft)
        change = problem.apply(batch, draft)
        if before is None:
            release_free_memory()

        solving = time.perf_counter()
        followed = follow(problem, settings, change, before.state if before else None, draft)
        solve_seconds, published = time.perf_counter() - solving, followed.published
        doubt = explain(index, self.kind, followed, settings)
        if doubt and settings.strict:
            raise ConvergenceError(f"{doubt} The step was not stored, because of --strict.")

        values = followed.solution.values if self.kind == "graph" else None
        earlier = before.frame.kept(change.kept) if before else None
        frame = Frame.following(earlier, published.embedding, values, settings)
        state = {"problem": problem.save(draft), "input": note_input(draft)}
        written = write_checkpoint(followed, frame, problem, settings, before, draft)
        self._checkpoint, results, state["solver"] = written
        summary = {
            "step": index,
            "time": batch.time,
            "rank": published.embedding.width,
            "status": followed.state.status,
            "error_bound": min(float(published.error_bound), 1.0),
            "residual": float(published.residual),
            **followed.summary,
            "solve_seconds": solve_seconds,
            "seconds": time.perf_counter() - started,
            "rows": published.embedding.rows,
            **published.summary,
        }
        stored = {"kind": self.kind, **self.settings.stored(), **problem.options}
        return Record(
            index, stored, summary, results, state, store_format(problem, settings)
        ), doubt
