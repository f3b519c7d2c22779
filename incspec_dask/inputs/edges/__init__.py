"""Edge lists, adjacency matrices and graphs, as the steps of a run."""

from incspec_dask.inputs.edges.feeds import edge_feed, edge_update

__all__ = ["edge_feed", "edge_update"]
