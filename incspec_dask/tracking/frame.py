"""What keeps a step's coordinates and cluster numbers steady from the step before."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Side
from incspec_dask.problems.stored import read_tall, small_matrix, write_tall
from incspec_dask.results.alignment import procrustes
from incspec_dask.results.clustering import Clusters, cluster
from incspec_dask.results.features import implied_feature_map
from incspec_dask.tracking.settings import Settings
from incspec_dask.tracking.shelf import Shelf

FLOOR = 0.98  # below 1, so that features do not vanish where all eigenvalues tie


@dataclass(frozen=True)
class Frame:
    embedding: Tall
    rotation: np.ndarray  # aligned = embedding @ rotation
    feature_map: np.ndarray | None  # for a graph: features = embedding @ feature_map, rows scaled
    clusters: Clusters | None

    @classmethod
    def following(
        cls, before: "Frame | None", embedding: Tall, values: np.ndarray | None, settings: Settings
    ) -> "Frame":
        """Align the embedding with the one before, and cluster it. A graph gives its `values`."""
        rank, overlap = embedding.width, before and embedding.overlap(before.embedding)
        rotation, feature_map = np.eye(rank), None
        if before is not None:
            rotation = procrustes(overlap @ before.rotation)
        if values is not None:
            feature_map = np.diag(_feature_weights(values, rank))[:, 1:]
            if before is not None and rank > 1 and before.feature_map.size:  # type: ignore[union-attr]
                feature_map = feature_map @ procrustes(feature_map.T @ overlap @ before.feature_map)
            if settings.dim is not None:  # a graph that is still too small has zero columns
                feature_map = np.pad(feature_map, ((0, 0), (0, int(settings.rank) - rank)))
        return cls(embedding, rotation, feature_map, _clusters(before, embedding, settings))

    @classmethod
    def read(cls, results: dict[str, Any], embedding: Tall, kind: str) -> "Frame":
        rotation, feature_map = small_matrix(results["rotation"]), None
        if "feature_map" in results:
            feature_map = small_matrix(results["feature_map"])
        elif kind == "graph":
            feature_map = implied_feature_map(np.array(results["eigenvalues"]), rotation)
        return cls(embedding, rotation, feature_map, None)

    def labelled(self, runner: Runner, stored: Any, solver_state: dict[str, Any]) -> "Frame":
        labels = read_tall(runner, stored)
        return replace(self, clusters=Clusters(labels, solver_state["next_cluster"], labels.rows))

    def kept(self, rows: np.ndarray | None) -> "Frame":
        """With these rows alone, if some have left."""
        if rows is None:
            return self
        clusters = self.clusters
        clusters = clusters and Clusters(
            clusters.labels.kept(rows), clusters.next_number, len(rows)
        )
        return Frame(self.embedding.kept(rows), self.rotation, self.feature_map, clusters)

    def write(self, sides: tuple[Side, ...], shelf: Shelf) -> tuple[dict[str, Any], dict[str, Any]]:
        """For the record's results, and for its solver state."""
        results, draft = {"rotation": shelf.small(self.rotation)}, shelf.draft
        if self.feature_map is not None:
            results["feature_map"] = shelf.small(self.feature_map)
        if self.clusters is None:
            return results, {"next_cluster": None}
        labels, state = self.clusters.labels, {"next_cluster": self.clusters.next_number}
        if not sides:
            return results | {"labels": write_tall(labels, draft.result, "labels")}, state
        for name, side in zip(("labels", "right_labels"), sides, strict=True):
            results[name] = write_tall(labels.kept(side.selection.rows), draft.result, name)
        return results, state | {"labels": write_tall(labels, draft.state, "all-labels")}


def _feature_weights(values: np.ndarray, rank: int) -> np.ndarray:
    """The root of each value's height over the first that is left out.

    Vectors that swap places at the cut then weigh little, and features classify better than by Λ.
    """
    floor = FLOOR * max(values[rank], 0.0) if rank < len(values) else 0.0
    return np.sqrt(np.abs(values[:rank] - floor))


def _clusters(before: Frame | None, embedding: Tall, settings: Settings) -> Clusters | None:
    if settings.clusters is None:
        return None
    count = settings.clusters if isinstance(settings.clusters, int) else embedding.width
    if settings.dim is not None:  # the later vectors tell nodes apart within so few clusters
        embedding = embedding.columns(0, max(count, 2))
    if old := before.clusters if before else None:
        old = Clusters(old.labels.reblock(embedding.bounds), old.next_number, old.labels.rows)
    return cluster(embedding, count, old, settings.seed)
