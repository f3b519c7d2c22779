"""What the driver carries between steps, and its form in a record."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from incspec_dask.engine.patched import Patched
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Published
from incspec_dask.problems.stored import read_tall, start_writing, write_tall
from incspec_dask.results.alignment import procrustes
from incspec_dask.results.clustering import Clusters, cluster
from incspec_dask.results.patches import parts_of, write_patched
from incspec_dask.solvers.goal import Subspace
from incspec_dask.solvers.spectrum import Spectrum
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft
from incspec_dask.store.record import Record
from incspec_dask.theory.rank import RankVote
from incspec_dask.tracking.follow import Followed
from incspec_dask.tracking.settings import Settings

LARGE_GUARDS = 1 << 19  # bytes
GUARD_PERIOD = 4


@dataclass(frozen=True)
class Checkpoint:
    subspace: Subspace
    vote: RankVote
    embedding: Tall
    rotation: np.ndarray  # aligned = embedding @ rotation
    clusters: Clusters | None
    from_store: bool = False

    @classmethod
    def derive(
        cls,
        followed: Followed,
        published: Published,
        before: "Checkpoint | None",
        settings: Settings,
    ) -> "Checkpoint":
        """Align the new embedding with the one before, and cluster it."""
        embedding, rotation = published.embedding, np.eye(published.embedding.width)
        if before is not None:
            earlier = before.embedding.reblock(embedding.bounds).astype(embedding.dtype)
            rotation = procrustes(embedding.gram(earlier) @ before.rotation)
        clusters = None
        if settings.clusters is not None:
            count = settings.clusters if isinstance(settings.clusters, int) else embedding.width
            if old := before and before.clusters:
                labels = old.labels.reblock(embedding.bounds)
                clusters = Clusters(labels, old.next_number, old.labels.rows)
            clusters = cluster(embedding, count, clusters, settings.seed)
        return cls(followed.subspace, followed.vote, embedding, rotation, clusters)

    def describe(
        self, vectors: dict[str, Any], draft: Draft
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The record's results and its solver state, given what `write_vectors` wrote."""
        subspace, spectrum = self.subspace, self.subspace.spectrum
        results = {"embedding": vectors["embedding"], "rotation": self.rotation.tolist()}
        if self.clusters is not None:
            results["labels"] = write_tall(self.clusters.labels, draft.result, "labels")
        state = {
            "leading": vectors.get("leading", vectors["embedding"]),
            "guards": vectors["guards"],
            "known": subspace.known,
            "values": spectrum.values.tolist(),
            "residuals": spectrum.residuals.tolist(),
            "residual_norm": spectrum.residual_norm(subspace.rank),
            "noise": spectrum.noise,
            "complete": spectrum.complete,
            "ceilings": subspace.ceilings.tolist(),
            "searched": subspace.searched,
            "lower": subspace.lower,
            "error_bound": subspace.error_bound,
            "vote": asdict(self.vote),
            "next_cluster": self.clusters and self.clusters.next_number,
        }
        return results, state

    @classmethod
    def read(cls, runner: Runner, record: Record) -> "Checkpoint":
        results, state = record.results, record.state["solver"]
        leading = embedding = read_tall(runner, parts_of(results["embedding"]))
        if state["leading"] != results["embedding"]:
            leading = read_tall(runner, state["leading"])
        # Only the norms of the residuals are kept, so the wanted ones are taken as parallel.
        residuals, rank = np.array(state["residuals"]), leading.width
        gram = np.diag(residuals**2)
        if length := np.linalg.norm(residuals[:rank]):
            direction = residuals[:rank] * state["residual_norm"] / length
            gram[:rank, :rank] = np.outer(direction, direction)
        subspace = Subspace(
            leading,
            read_tall(runner, state["guards"]),
            state["known"],
            Spectrum(np.array(state["values"]), gram, state["noise"], state["complete"]),
            np.array(state["ceilings"]),
            state["searched"],
            state["lower"],
            state["error_bound"],
            record.summary["status"],
        )
        clusters = None
        if "labels" in results:
            labels = read_tall(runner, results["labels"])
            clusters = Clusters(labels, state["next_cluster"], labels.rows)
        vote = RankVote(**state["vote"])
        return cls(subspace, vote, embedding, np.array(results["rotation"]), clusters, True)


def write_vectors(
    subspace: Subspace,
    embedding: Tall,
    draft: Draft,
    before: Checkpoint | None,
    record: Record | None,
) -> Callable[[], dict[str, Any]]:
    """Begin to write the tall arrays, which the result gives. `before` is what `record` holds."""
    writes: dict[str, Callable[[], Any]] = {}
    # A basis is wider than an embedding, so it is no use to a process that takes just one step.
    if isinstance(embedding, Patched) and before and record and not before.from_store:
        patched = write_patched(embedding, draft, before.embedding, record.results["embedding"])
        writes["embedding"] = lambda: patched
    else:
        writes["embedding"] = start_writing(embedding, draft.result, "embedding")
    if subspace.leading is not embedding:
        writes["leading"] = start_writing(subspace.leading, draft.state, "leading")
    stored_guards = record.state["solver"]["guards"] if record else []
    if not (before and _may_keep(stored_guards, subspace, before, draft.index)):
        writes["guards"] = start_writing(subspace.guards, draft.state, "guards")
    return lambda: {"guards": stored_guards} | {name: wait() for name, wait in writes.items()}


def _may_keep(stored: list[StoredArray], new: Subspace, before: Checkpoint, index: int) -> bool:
    """Guards only speed up a later process's first solve, so large ones may lag a few steps."""
    if new.guards is before.subspace.guards:
        return True
    return (
        not before.from_store
        and index % GUARD_PERIOD > 0
        and (new.rank, new.guards.width) == (before.subspace.rank, stored[0].shape[1])
        and new.leading.dtype == stored[0].dtype == np.float32
        and sum(part.nbytes for part in stored) > LARGE_GUARDS
    )
