"""What the driver carries between steps, and its form in a record."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from incspec_dask.algorithm.state import State
from incspec_dask.certify.certificate import Certificate
from incspec_dask.engine.patched import Patched
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Problem, Side
from incspec_dask.problems.stored import small_matrix, write_tall
from incspec_dask.solvers.spectrum import Spectrum
from incspec_dask.store.draft import Draft
from incspec_dask.store.record import Record
from incspec_dask.tracking.follow import Followed
from incspec_dask.tracking.frame import Frame
from incspec_dask.tracking.settings import Settings
from incspec_dask.tracking.shelf import Forms, Shelf, read_matrix
from incspec_dask.tracking.solver_state import read_state, write_state

# Guards only speed up a later process's first solve, so large ones may lag a few steps.
LARGE_GUARDS = 1 << 19  # bytes
GUARD_PERIOD = 4


@dataclass(frozen=True)
class Checkpoint:
    state: State
    frame: Frame
    forms: Forms = field(default_factory=dict)
    guards: Any = None  # their stored form, if this process wrote it

    @classmethod
    def read(cls, runner: Runner, record: Record, problem: Problem) -> "Checkpoint":
        forms: Forms = {}
        state, leading = read_state(runner, record, problem, forms)
        stored = record.results["embedding"]
        own = record.settings["kind"] != "graph" and stored != record.state["solver"]["leading"]
        embedding = read_matrix(runner, stored) if own else leading
        frame = Frame.read(record.results, embedding, record.settings["kind"])
        if labels := record.state["solver"].get("labels") or record.results.get("labels"):
            frame = frame.labelled(runner, labels, record.state["solver"])
        return cls(state, frame, forms)

    @classmethod
    def of_results(cls, runner: Runner, record: Record) -> "Checkpoint | None":
        """A warm start from what readers see of a step, if that holds its eigenvectors."""
        results, rank = record.results, record.summary["rank"]
        stored, whole = results["embedding"], "right_vectors" not in results
        if isinstance(stored, dict) and "select" in stored:  # both sides, and nearly √2 times over
            mixing = small_matrix(stored["mixing"]) / np.sqrt(2)
            stored, whole = {**stored, "select": None, "mixing": mixing}, True
        elif not whole and record.settings["kind"] == "graph":
            return None
        block = embedding = read_matrix(runner, stored)
        if not whole:
            right = read_matrix(runner, results["right_vectors"])
            bounds = (*embedding.bounds, *(embedding.rows + end for end in right.bounds[1:]))
            block = replace(embedding, bounds=bounds, blocks=embedding.blocks + right.blocks)
        spectrum = Spectrum(np.array(results["eigenvalues"][:rank]), np.zeros((rank, rank)), 0.0)
        state = State(Certificate(block, spectrum, rank, None), "unconverged", np.inf)
        frame = Frame.read(results, embedding, record.settings["kind"])
        if "labels" in results and "right_labels" not in results:
            frame = frame.labelled(runner, results["labels"], record.state["solver"])
        return cls(state, frame)


def write_checkpoint(
    followed: Followed,
    frame: Frame,
    problem: Problem,
    settings: Settings,
    before: Checkpoint | None,
    draft: Draft,
) -> tuple[Checkpoint, dict[str, Any], dict[str, Any]]:
    """The checkpoint, the record's results, and its solver state."""
    published, solution, state = followed.published, followed.solution, followed.state
    shelf = Shelf(draft, before.forms if before else {}, store_format(problem, settings) == 1)
    spectrum, count = state.certificate.spectrum, len(solution.values)
    results = {
        "eigenvalues": solution.values.tolist(),
        "eigenvalue_errors": (spectrum.residuals[:count] + spectrum.noise).tolist(),
        **_write_vectors(published.embedding, published.sides, shelf),
    }
    if shelf.has(solution.vectors) or isinstance(solution.vectors, Patched):
        leading = shelf.result(solution.vectors, "embedding")
    else:
        leading = write_tall(solution.vectors, draft.state, "leading")
    guards = before.guards if before and _guards_may_lag(before, followed, draft.index) else None
    solver = write_state(state, problem, leading, guards, shelf)
    seen, kept = frame.write(published.sides, shelf)
    shelf.close()
    checkpoint = Checkpoint(state, frame, shelf.forms, solver["guards"])
    return checkpoint, results | seen | published.results, solver | kept


def store_format(problem: Problem, settings: Settings) -> int:
    """The first release would take a store with tol for one with eps."""
    return max(problem.format, 1 if settings.tol is None else 2)


def _write_vectors(embedding: Tall, sides: tuple[Side, ...], shelf: Shelf) -> dict[str, Any]:
    if not sides:
        return {"embedding": shelf.result(embedding, "embedding")}
    names = ("embedding", "right_vectors")
    return {
        name: _write_side(embedding, side, name, shelf)
        for name, side in zip(names, sides, strict=True)
    }


def _write_side(embedding: Tall, side: Side, name: str, shelf: Shelf) -> Any:
    if isinstance(side.vectors, Tall):
        return shelf.result(side.vectors, name)
    mixing = embedding.mixing @ side.vectors if isinstance(embedding, Patched) else side.vectors
    select = {"side": side.selection.side, "runs": shelf.small(side.selection.runs)}
    return shelf.patchwork(embedding) | {"mixing": shelf.small(mixing), "select": select}


def _guards_may_lag(before: Checkpoint, followed: Followed, index: int) -> bool:
    old, new = before.state.certificate, followed.state.certificate
    if not before.guards or "kept" in followed.published.results:
        return False
    if (old.rank, old.block.width) != (new.rank, new.block.width):
        return False
    large = sum(part.nbytes for part in before.guards) > LARGE_GUARDS
    return followed.summary["path"] == "local" or (large and index % GUARD_PERIOD > 0)
