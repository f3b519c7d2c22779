"""The `incspec` command: one message and an exit status for every way that it can end."""

import _thread
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from incspec_dask.cli.parser import parse
from incspec_dask.engine.machine import start_with_one_blas_thread
from incspec_dask.errors import IncspecError, InputError
from incspec_dask.results.text import for_terminal

DONE, FAILED, BAD_INPUT = 0, 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # a scheduler may start a job with them closed
            setattr(sys, name, io.TextIOWrapper(io.FileIO(os.devnull, "w"), "utf-8"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _termination_as_interrupt(), _no_lost_interrupt():
            _run(arguments)
    except BrokenPipeError:
        _drop_output()
        return FAILED
    except KeyboardInterrupt:
        return _fail("Interrupted. Nothing is half written: run the same command to go on.")
    except Exception as error:
        if os.environ.get("INCSPEC_TRACEBACK"):
            raise
        return _fail(_describe(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
    return DONE


def _run(arguments: Sequence[str] | None) -> None:
    if (options := parse(arguments)) is not None:
        if options["command"] == "update":
            start_with_one_blas_thread()
        from incspec_dask.cli.commands import COMMANDS

        COMMANDS[options.pop("command")](**options)
    try:
        sys.stdout.flush()
    except OSError:
        _drop_output()
        raise


def _describe(error: Exception) -> str:
    if isinstance(error, IncspecError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Pass --memory-limit with what is really free, or lower --rank."
    return (
        f"Unexpected {type(error).__name__}: {error}. Finished steps are kept. "
        "Set INCSPEC_TRACEBACK=1 to see where it arose."
    )


def _fail(message: str, status: int = FAILED) -> int:
    lines = "\n  ".join(map(for_terminal, message.split("\n")))
    with suppress(OSError):
        print(f"incspec: error: {lines}", file=sys.stderr)
    return status


def _drop_output() -> None:
    """Python flushes standard output once more at exit, and would complain."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A scheduler's SIGTERM then stops workers and removes unfinished files, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _no_lost_interrupt() -> Iterator[None]:
    """Python drops an interrupt that lands in a finalizer, so it is sent again a moment later."""
    before = sys.unraisablehook

    def resend(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.005, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            before(lost)

    sys.unraisablehook = resend
    try:
        yield
    finally:
        sys.unraisablehook = before
