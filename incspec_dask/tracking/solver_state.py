"""The state of Algorithm 3, in the form that a record keeps for the next writer."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from incspec_dask.algorithm.state import State
from incspec_dask.certify.ceiling import Ceiling, Drift
from incspec_dask.certify.certificate import Certificate
from incspec_dask.engine.patched import Patched
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Problem
from incspec_dask.problems.stored import small_matrix, write_tall
from incspec_dask.solvers.spectrum import Spectrum
from incspec_dask.store.record import Record
from incspec_dask.theory.rank import RankVote
from incspec_dask.tracking.shelf import Forms, Shelf, read_matrix, read_patchwork


def write_state(
    state: State, problem: Problem, leading: Any, guards: Any, shelf: Shelf
) -> dict[str, Any]:
    """`leading` is the stored form of the wanted vectors, and `guards` that of any that will do."""
    certificate, spectrum, write = state.certificate, state.certificate.spectrum, shelf.draft.state
    block, ceiling, patched = certificate.block, certificate.ceiling, None
    if isinstance(block, Patched):
        patched = {
            "mixing": shelf.small(block.mixing, "state"),
            "gram": shelf.small(block.work.gram, "state"),
            "hashed_sums": block.work.hashed_sums.tolist(),
            "count": block.work.count,
            "local": problem.save_local(certificate.local, partial(shelf.small, role="state")),
        }
    elif guards is None or (ceiling and ceiling.anchor is block and not shelf.has(block)):
        guards = write_tall(block.columns(state.rank, block.width), write, "guards")
        if ceiling and ceiling.anchor is block:  # signs do not matter to it
            shelf.once(block, lambda: [leading, guards])
    return {
        "leading": leading,
        "guards": guards or [],
        "patched": patched,
        "known": problem.operator.known_count,
        "values": spectrum.values.tolist(),
        "residuals": spectrum.residuals.tolist(),
        "residual_norm": spectrum.residual_norm(state.rank),
        "noise": spectrum.noise,
        "complete": spectrum.complete,
        "ceiling": ceiling and _write_ceiling(ceiling, shelf),
        "searched_nearby": certificate.searched,
        "lower": state.lower,
        "error_bound": certificate.error_bound,
        "vote": asdict(state.vote),
        # The first release reads these, and is told that nothing is known.
        **({"ceilings": [np.inf] * block.width, "searched": False} if shelf.as_lists else {}),
    }


def read_state(
    runner: Runner, record: Record, problem: Problem, forms: Forms
) -> tuple[State, Tall]:
    """The state, and its wanted vectors with the signs that they were stored with."""
    stored, rank, local = record.state["solver"], record.summary["rank"], None
    block: Tall
    if patched := stored.get("patched"):
        work = read_patchwork(runner, stored["leading"], patched, forms)
        bounds = (*work.base.bounds[:-1], stored["leading"]["height"])
        leading: Tall = Patched(work, small_matrix(stored["leading"]["mixing"]), bounds)
        block = Patched(work, small_matrix(patched["mixing"]), bounds)
        local = problem.load_local(patched["local"])
    else:
        leading = read_matrix(runner, stored["leading"])
        guards = read_matrix(runner, stored["guards"])
        block = leading.beside(guards.reblock(leading.bounds).astype(leading.dtype))

    # Only the norms of the residuals are kept, so the wanted ones are taken as parallel.
    residuals = np.array(stored["residuals"])
    gram = np.diag(residuals**2)
    gram[:rank, :rank] = np.outer(residuals[:rank], residuals[:rank])
    spectrum = Spectrum(np.array(stored["values"]), gram, stored["noise"], stored["complete"])
    # The first release estimated its ceilings, so neither they nor its bounds are trusted.
    proved = stored["error_bound"] if "ceiling" in stored else None
    ceiling = _read_ceiling(runner, stored["ceiling"], forms) if stored.get("ceiling") else None
    searched = stored.get("searched_nearby", False)
    certificate = Certificate(block, spectrum, rank, ceiling, proved, searched, local)
    state = State(
        certificate, record.summary["status"], stored["lower"], RankVote(**stored["vote"])
    )
    return state, leading


def _write_ceiling(ceiling: Ceiling, shelf: Shelf) -> dict[str, Any]:
    anchor, drift, write = ceiling.anchor, ceiling.drift, shelf.draft.state
    edits = np.stack([drift.rows, drift.gained, drift.lost], axis=1)
    return {
        "level": ceiling.level,
        "weights": ceiling.weights.tolist(),
        "anchor": shelf.once(anchor, lambda: [write_tall(anchor, write, "anchor")]),
        "edits": write("edits", edits) if len(edits) else None,
    }


def _read_ceiling(runner: Runner, stored: dict[str, Any], forms: Forms) -> Ceiling:
    """What its drift adds is not stored: the next change works that out anew."""
    first, *others = (read_matrix(runner, part) for part in stored["anchor"])
    anchor = first.beside(*others)
    forms[id(anchor)] = anchor, stored["anchor"]
    drift = Drift()
    if stored["edits"]:
        rows, gained, lost = stored["edits"].read().T
        drift = Drift(rows.astype(np.int64), gained, lost, np.ones(len(rows)), most=np.inf)
    return Ceiling(stored["level"], anchor, np.array(stored["weights"]), drift)
