"""Several block tasks that a worker runs as one."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from incspec_dask.engine.events import send_results
from incspec_dask.engine.machine import one_blas_thread
from incspec_dask.engine.trees import replaced
from incspec_dask.errors import IncspecError


@dataclass(frozen=True)
class Result:
    """Stands in a task's arguments for the result of the task with this number."""

    number: int


@dataclass(frozen=True)
class Failure:
    """The result of a task that raised, and of those that need it.

    dask is not told: when a task fails on being repeated, its scheduler can wait for ever.
    """

    error: Exception
    step: int  # that of the task's chain

    @classmethod
    def of(cls, error: Exception, step: int) -> "Failure":
        if not isinstance(error, IncspecError):
            error.add_note("On a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
        try:
            return cls(pickle.loads(pickle.dumps(error)), step)  # without its frames' arrays
        except Exception:
            return cls(RuntimeError("".join(traceback.format_exception(error))), step)


class Link(NamedTuple):
    number: int
    task: Callable[..., Any]
    arguments: Any  # the positional ones, and the keywords
    inputs: list[int]


@dataclass(frozen=True, eq=False)
class Chain:
    """From bundles of earlier results to a bundle of its own. A bundle has results by number."""

    links: list[Link]
    outputs: list[int]
    step: int  # how many steps its runner had begun
    awaited: list[int]  # the outputs that the driver waits for
    address: str  # where it collects them

    def __call__(self, *bundles: dict[int, Any]) -> dict[int, Any]:
        results = {number: result for bundle in bundles for number, result in bundle.items()}
        last_use = {number: link for link in self.links for number in link.inputs}
        with one_blas_thread():
            for link in self.links:
                results[link.number] = _run(link, results, self.step)
                for number in set(link.inputs).difference(self.outputs):
                    if last_use[number] is link:
                        del results[number]
        if self.awaited:
            send_results(self.address, {number: results[number] for number in self.awaited})
        return {number: results[number] for number in self.outputs}


def _run(link: Link, results: dict[int, Any], step: int) -> Any:
    for number in link.inputs:
        if isinstance(results[number], Failure):
            return results[number]
    try:
        row, shared = replaced(link.arguments, Result, lambda result: results[result.number])
        return link.task(*row, **shared)
    except Exception as error:
        return Failure.of(error, step)
