"""Tracking an evolving graph."""

import math
from numbers import Real
from typing import Any

from incspec_dask.api.session import start
from incspec_dask.api.tracker import Tracker
from incspec_dask.errors import InputError
from incspec_dask.inputs.edges import edge_feed, edge_update
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.times import parse_duration
from incspec_dask.problems.graph.problem import GraphProblem
from incspec_dask.results.step import Step
from incspec_dask.store.store import Location


class _Default(str):
    """Equal to its text, but told apart from a caller's."""


DEFAULT_TAU = _Default("auto")


class GraphTracker(Tracker):
    problem_type = GraphProblem

    def update(
        self,
        add: Any = None,
        remove: Any = None,
        *,
        remove_nodes: Any = None,
        side: str | None = None,
        time: Any = None,
        again: bool = False,
        **read_options: Any,
    ) -> Step:
        """Take one step: remove nodes, then remove edges, then add edges. Each may be empty.

        `remove_nodes` is a list of ids, or a file of them. Those of a bipartite graph are sources,
        unless `side` is "right" or the file's header names the targets' column.

        `time` is the step's time, and that of edges which bring none. A file that was applied
        before is skipped, unless `again`.
        """
        if side is not None and remove_nodes is None:
            raise InputError("side says where the nodes to remove are. Leave it out, or name some.")
        options = ReadOptions.of(read_options)
        given = {"time": time, "remove_nodes": remove_nodes, "side": side}

        def read(workspace: Workspace, reading: dict[str, Any]) -> Feed:
            return edge_update(workspace, add, remove, reading, options, **given)

        return self._advance(read, again)


def track_graph(
    edges: Any,
    store: Location | None = None,
    *,
    tau: float | str = DEFAULT_TAU,
    directed: bool = False,
    bipartite: bool = False,
    drop_isolated: bool = False,
    largest_component: bool = False,
    window: Any = None,
    source: str | int | None = None,
    target: str | int | None = None,
    time: str | int | bool | None = None,
    weight: str | int | bool | None = None,
    initial: float | None = None,
    batch: int | None = None,
    every: Any = None,
    **options: Any,
) -> GraphTracker:
    """Embed a graph, replay it if `batch` or `every` is given, and return the open tracker.

    `edges` is a path or several, a list of pairs, an (m, 2) array, a pandas or dask DataFrame, a
    SciPy sparse matrix or a networkx graph. Without a store, only the newest step is kept.
    """
    if directed and bipartite:
        raise InputError(
            "Choose --directed, if sources and targets are one set of nodes, or --bipartite, if "
            "they are two. A graph cannot be both."
        )
    if isinstance(tau, _Default):
        tau = "auto" if options.get("dim") is None else "dim"
    else:
        tau = checked_tau(tau)
    window_ns = None if window is None else parse_duration(window)

    def read(workspace: Workspace, read_options: ReadOptions) -> Feed:
        return edge_feed(
            workspace,
            edges,
            read_options,
            source=source,
            target=target,
            time=time,
            weight=weight,
            directed=directed,
            bipartite=bipartite,
            largest_component=largest_component,
            window_ns=window_ns,
            initial=initial,
            batch=batch,
            every=every,
        )

    own = {"tau": tau, "window_ns": window_ns, "largest_component": bool(largest_component)}
    # Left out unless set, so that a replay which an earlier release began is still the same call.
    flags = {"directed": directed, "bipartite": bipartite, "drop_isolated": drop_isolated}
    own |= {name: True for name, given in flags.items() if given}
    return start(GraphTracker, store, own, options, read)


def checked_tau(tau: Any) -> float | str:
    if tau != "auto" and not (isinstance(tau, Real) and 0 <= float(tau) < math.inf):
        raise InputError(f'tau must be a number from 0 up, or "auto", not {tau!r}.')
    return tau if tau == "auto" else float(tau)
