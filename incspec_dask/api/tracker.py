"""An open run that takes further steps."""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.reading import advising_updates
from incspec_dask.problems.base import Problem
from incspec_dask.results.run import Run, step_of
from incspec_dask.results.step import Step
from incspec_dask.results.text import progress_line
from incspec_dask.store.draft import Draft
from incspec_dask.tracking.driver import Driver

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("incspec")


class Tracker:
    """What `track_graph` and its kin, and `resume`, return. Close it, or use it in `with`."""

    problem_type: ClassVar[type[Problem]]

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._closed = False

    @property
    def step(self) -> Step:
        """The newest step."""
        driver = self._driver
        assert driver.record is not None
        return step_of(driver.store, driver.record, driver.earlier)

    @property
    def run(self) -> Run:
        return Run(self._driver.store)

    def history(self) -> "pd.DataFrame":
        return self.run.history()

    def close(self) -> None:
        """Free memory and any workers that were started. Steps can still be read."""
        if not self._closed:
            self._closed = True
            self._driver.release()
            try:
                self._driver.runner.close()
            finally:
                self._driver.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Tracker of {self.run!r}>"

    def _repr_html_(self) -> str:
        return self.run._repr_html_()

    @property
    def _options(self) -> dict[str, Any]:
        return self._driver.options

    @property
    def _input(self) -> dict[str, Any]:
        """What the newest record keeps of the input so far."""
        record = self._driver.record
        return {} if record is None else record.state["input"]

    def _workspace(self) -> Workspace:
        driver = self._driver
        return Workspace(driver.runner, driver.store.draft(driver.next_index))

    def _advance(self, read: Callable[[Workspace, dict[str, Any]], Feed], again: bool) -> Step:
        if self._closed:
            raise InputError("This tracker is closed. Open its store again with resume().")
        with advising_updates():
            feed = read(self._workspace(), self._input["reading"])
        for position in range(feed.count):
            if again or not self._was_applied(feed.files.get(position, [])):
                if (replay := self._input["replay"]) and not replay["done"]:
                    log.warning("The store's replay was cut short, and now cannot be continued")
                self._take(feed, position, None)
        return self.step

    def _was_applied(self, digests: list[str]) -> bool:
        if not digests:
            return False
        applied = np.isin(_marks(digests), self._applied(), kind="sort")
        if applied.all():
            log.warning(
                "Skipped: this file was already applied. Pass --again to apply it once more"
            )
        elif applied.any():
            raise InputError(
                f"{applied.sum()} of the {len(digests)} files of this step were already applied. "
                "Leave those out, or pass --again to apply them once more."
            )
        return bool(applied.all())

    def _applied(self) -> np.ndarray:
        stored = self._input.get("files")
        return np.empty(0, np.uint64) if stored is None else stored.read()

    def _take(self, feed: Feed, position: int, request: str | None) -> None:
        """One step of a feed. `request` names the call that created the store, if this is it."""
        replay = request and {"request": request, "done": position + 1 == feed.count}
        self._driver.advance(feed.batch(position), partial(self._note, feed, position, replay))
        if log.isEnabledFor(logging.INFO) and (record := self._driver.record):
            line = progress_line(record.settings, record.summary)
            log.info("%s", line, extra={"progress": (position + 1, feed.count)})

    def _note(self, feed: Feed, position: int, replay: Any, draft: Draft) -> dict[str, Any]:
        files = self._input.get("files")
        if digests := feed.files.get(position):
            files = draft.state("files", np.concatenate([self._applied(), _marks(digests)]))
        reading = feed.reading or self._input["reading"]
        return {"reading": reading, "files": files, "replay": replay}


def _marks(digests: list[str]) -> np.ndarray:
    hashed = (hashlib.sha256(digest.encode()).digest()[:8] for digest in digests)
    return np.frombuffer(b"".join(hashed), "<u8")
