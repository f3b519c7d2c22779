"""Holding block tasks back until a result is needed, and sending them as a few dask tasks.

On a cluster every dask task costs milliseconds of messages. So the tasks of one block run as one
chain, up to the point where they need another block's work. A chain's results stay together in a
*bundle*, and are picked out of it only to travel.
"""

import uuid
from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from functools import partial
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

from dask.task_spec import Task, TaskRef

from incspec_dask.engine.chain import Chain, Link, Result
from incspec_dask.engine.trees import replaced
from incspec_dask.errors import LostWork

KEY_PREFIX = "incspec_"
# From a dask graph, the block of each of its keys, and the keys to keep, to their futures.
Submit = Callable[[dict[str, Task], dict[str, int], list[str]], list[Any]]


class Bundle:
    future: Any = None

    def __init__(self, name: str, numbers: Iterable[int]) -> None:
        self.key, self.numbers = f"{KEY_PREFIX}{name}-{uuid.uuid4().hex}", set(numbers)


class Call:
    bundle: Bundle | None = None  # set once it is sent

    def __init__(self, number: int, block: int, task: Callable[..., Any], arguments: Any) -> None:
        self.number, self.block = number, block
        self.name = _name_of(task)
        self.inputs: list[Call] = []
        arguments = replaced(arguments, Promise, self._take_in)
        self.link: Link | None = Link(number, task, arguments, [c.number for c in self.inputs])

    def _take_in(self, promise: "Promise") -> Result:
        self.inputs.append(promise.call)
        return Result(promise.call.number)


class Promise:
    """The handle of a task. A result that has none is not kept."""

    def __init__(self, call: Call) -> None:
        self.call = call


class Backlog:
    def __init__(self, submit: Submit) -> None:
        self._submit, self._numbers = submit, count()
        self._promises: WeakValueDictionary[int, Promise] = WeakValueDictionary()
        self.step = 0

    def add(self, block: int, task: Callable[..., Any], row: Any, shared: Any) -> Promise:
        promise = Promise(Call(next(self._numbers), block, task, (row, shared)))
        self._promises[promise.call.number] = promise
        return promise

    def forget(self) -> None:
        """No promise so far will be used again, though a traceback may keep it alive."""
        self._promises.clear()

    def abandon(self) -> None:
        """Give up all work so far. To use one of its promises then raises LostWork."""
        for call in self._held():
            call.link, call.inputs, call.bundle = None, [], None
        self.forget()

    @property
    def holds_results(self) -> bool:
        return any(call.bundle for call in self._held())

    def tidy(self) -> None:
        """Free the results that only share a bundle with one still held."""
        graph, sent = _Graph(self.step), [call for call in self._held() if not call.link]
        graph.repack(sent)
        self._launch(graph, sent, [])

    def send(self, wanted: list[Promise], address: str) -> list[Any]:
        """Start all that is waiting. Chains will post `wanted`. Gives all that is held."""
        awaited = {promise.call for promise in wanted if promise.call.link}
        graph, held = _Graph(self.step, awaited, address), self._held()
        sent = graph.fuse(held)
        futures = self._launch(graph, held, list(set(map(graph.home, held))))
        for call in sent:
            call.link, call.inputs = None, []
        return futures

    def pick(self, wanted: list[Promise]) -> list[Any]:
        """The futures of bundles that hold just `wanted`, which have been sent."""
        graph = _Graph(self.step)
        return self._launch(graph, [], graph.pick([promise.call for promise in wanted]))

    def _held(self) -> list[Call]:
        return [promise.call for promise in list(self._promises.values())]

    def _launch(self, graph: "_Graph", held: list[Call], parcels: list[Bundle]) -> list[Any]:
        homes = [graph.home(call) for call in held]
        if fresh := list({bundle for bundle in homes + parcels if bundle.future is None}):
            futures = self._submit(graph.tasks, graph.blocks, [bundle.key for bundle in fresh])
            for bundle, future in zip(fresh, futures, strict=True):
                bundle.future = future
        for call, bundle in zip(held, homes, strict=True):
            call.bundle = bundle
        return [parcel.future for parcel in parcels]


class _Graph:
    def __init__(self, step: int, awaited: Container[Call] = (), address: str = "") -> None:
        self._step, self._awaited, self._address = step, awaited, address
        self.tasks: dict[str, Task] = {}
        self.blocks: dict[str, int] = {}
        self._homes: dict[Call, Bundle] = {}
        self._picked: dict[frozenset[Call], Bundle] = {}

    def home(self, call: Call) -> Bundle:
        bundle = self._homes.get(call, call.bundle)
        if bundle is None:
            raise LostWork("A result was lost with its worker.")
        return bundle

    def fuse(self, held: list[Call]) -> list[Call]:
        """Add the waiting tasks that `held` needs, and return them."""
        waiting = _waiting_for(held)
        chains: dict[tuple[int, int], list[Call]] = defaultdict(list)
        kept, stages = set(held), _stages(waiting)
        for call in waiting:
            chains[stages[call], call.block].append(call)
            kept.update(c for c in call.inputs if stages[c] != stages[call])
        for (_, block), chain in sorted(chains.items()):
            inputs = {c for call in chain for c in call.inputs}.difference(chain)
            sources = {self.home(call) for call in inputs if call.block == block}
            sources.update(self.pick([call for call in inputs if call.block != block]))
            outputs = [call for call in chain if call in kept]
            links = [call.link for call in chain if call.link]
            self._homes |= dict.fromkeys(
                outputs, self._add(chain[-1].name, links, outputs, sources)
            )
        return waiting

    def pick(self, calls: list[Call]) -> list[Bundle]:
        """Bundles that hold these results and no others."""
        by_block: dict[int, set[Call]] = defaultdict(set)
        for call in calls:
            by_block[call.block].add(call)
        return [self._pick(frozenset(group)) for group in by_block.values()]

    def repack(self, held: list[Call]) -> None:
        """Move these out of bundles that hold anything else, into one for each block."""
        by_bundle: dict[Bundle, set[Call]] = defaultdict(set)
        for call in held:
            by_bundle[self.home(call)].add(call)
        by_block: dict[int, set[Call]] = defaultdict(set)
        for bundle, group in by_bundle.items():
            if len(group) < len(bundle.numbers):
                by_block[next(iter(group)).block] |= group
        for group in by_block.values():
            self._homes |= dict.fromkeys(group, self._pick(frozenset(group)))

    def _pick(self, calls: frozenset[Call]) -> Bundle:
        first, *others = sources = {self.home(call) for call in calls}
        if not others and len(first.numbers) == len(calls):
            return first
        if calls not in self._picked:
            self._picked[calls] = self._add("pick", [], list(calls), sources)
        return self._picked[calls]

    def _add(
        self, name: str, links: list[Link], outputs: list[Call], sources: set[Bundle]
    ) -> Bundle:
        numbers = [call.number for call in outputs]
        bundle, inputs = Bundle(name, numbers), (TaskRef(source.key) for source in sources)
        awaited = [call.number for call in outputs if links and call in self._awaited]
        chain = Chain(links, numbers, self._step, awaited, self._address)
        self.tasks[bundle.key] = Task(bundle.key, chain, *inputs)
        self.blocks[bundle.key] = outputs[0].block
        return bundle


def _name_of(task: Any) -> str:
    """For dask's dashboard. A wrapper's first argument is the task that it runs."""
    if isinstance(task, partial):
        return _name_of(task.args[0] if task.args and callable(task.args[0]) else task.func)
    return getattr(task, "__name__", "task").strip("_")


def _waiting_for(held: list[Call]) -> list[Call]:
    """The calls, not yet sent, that these are or need; oldest first."""
    found: set[Call] = set()
    open_ends = list(held)
    while open_ends:
        if (call := open_ends.pop()).link and call not in found:
            found.add(call)
            open_ends += call.inputs
    return sorted(found, key=lambda call: call.number)


def _stages(waiting: list[Call]) -> dict[Call, int]:
    """Each call runs as late as it can, so that it holds up nothing that other blocks wait for."""
    stages: dict[Call, int] = defaultdict(int)
    for call in reversed(waiting):
        for source in call.inputs:
            stages[source] = min(stages[source], stages[call] - (source.block != call.block))
    return stages
