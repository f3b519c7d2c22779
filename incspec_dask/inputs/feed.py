"""What an input hands to the driver."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from incspec_dask.engine.runner import LocalRunner, Runner
from incspec_dask.store.draft import Draft

if TYPE_CHECKING:
    from incspec_dask.problems.base import Batch


@dataclass(frozen=True)
class Workspace:
    """Where input is read. `draft.scratch` takes what is too large to hold, until the job ends."""

    runner: Runner
    draft: Draft


@contextmanager
def in_memory() -> Iterator[Workspace]:
    """For input that makes no step."""
    with closing(LocalRunner()) as runner:
        yield Workspace(runner, Draft(0, "", None))


@dataclass(frozen=True)
class Feed:
    """The steps that one call makes. All of the input is checked before the first is taken."""

    count: int
    batch: Callable[[int], "Batch"]  # by position, so that an interrupted replay can go on
    fingerprint: str  # of the content and of how it is cut into steps
    # The content digest of each file, by the step that completes it.
    files: dict[int, list[str]] = field(default_factory=dict)
    # How the input was read (columns and the like), as JSON. Later files are read the same way.
    reading: dict[str, Any] = field(default_factory=dict)
