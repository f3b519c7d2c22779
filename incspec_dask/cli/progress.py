"""Notes, warnings and progress on standard error: a bar on a terminal, plain lines elsewhere."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from incspec_dask.errors import ConvergenceWarning
from incspec_dask.results.text import for_terminal

TICK_SECONDS = 0.5
log = logging.getLogger("incspec")


@contextmanager
def progress(activity: str, step_lines: bool = True) -> Iterator[None]:
    """Show what the library says while the block runs."""
    handler = _Bar(activity) if sys.stderr.isatty() else _Lines(step_lines)
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        with closing(handler), warnings.catch_warnings():
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    log.warning("%s", " ".join(str(message).split()))


def _line(record: logging.LogRecord) -> str:
    return "warning: " * (record.levelno >= logging.WARNING) + for_terminal(record.getMessage())


class _Lines(logging.Handler):
    def __init__(self, step_lines: bool) -> None:
        super().__init__()
        self._step_lines = step_lines

    def emit(self, record: logging.LogRecord) -> None:
        done, total = getattr(record, "progress", (0, 0))
        if self._step_lines or not total:
            with suppress(OSError):  # the work matters more than its log
                print(f"[{done}/{total}] " * (total > 1) + _line(record), file=sys.stderr)


class _Bar(logging.Handler):
    """Its clock runs on while one long step, or the reading of a file, says nothing."""

    def __init__(self, activity: str) -> None:
        from tqdm import tqdm

        super().__init__()
        self._bar = tqdm(
            desc=activity, bar_format="{desc} [{elapsed}]", leave=False, dynamic_ncols=True
        )
        self._stopped = threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)
        self._clock.start()

    def emit(self, record: logging.LogRecord) -> None:
        done, total = getattr(record, "progress", (0, 0))
        if total < 2:
            self._bar.write(_line(record), file=sys.stderr)
            return
        bar = self._bar
        if bar.total is None:  # a replay that goes on has not done its earlier steps just now
            bar.initial = bar.n = bar.last_print_n = done - 1
        bar.total = total
        bar.bar_format = "{percentage:3.0f}%|{bar:16}| {n}/{total} [{elapsed}<{remaining}] {desc}"
        bar.set_description_str(_line(record), refresh=False)
        bar.update(done - bar.n)

    def close(self) -> None:
        self._stopped.set()
        self._clock.join()
        self._bar.close()
        super().close()

    def _tick(self) -> None:
        while not self._stopped.wait(TICK_SECONDS):
            self._bar.refresh()
