"""What an input hands to the driver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from incspec_dask.engine.runner import Runner
from incspec_dask.problems.base import Batch
from incspec_dask.store.draft import Draft


@dataclass(frozen=True)
class Workspace:
    """Where input is read. `draft.scratch` takes what is too large to hold, until the job ends."""

    runner: Runner
    draft: Draft


@dataclass(frozen=True)
class Feed:
    """The steps that one call makes. All of the input is checked before the first is taken."""

    count: int
    batch: Callable[[int], Batch]  # by position, so that an interrupted replay can go on
    fingerprint: str  # of the content and of how it is cut into steps
    # The content digest of each file, by the step that completes it.
    files: dict[int, list[str]] = field(default_factory=dict)
    # How the input was read (columns and the like), as JSON. Later files are read the same way.
    reading: dict[str, Any] = field(default_factory=dict)
