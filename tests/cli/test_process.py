"""What only a real process shows: imports, signals, pipes and terminals."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from incspec_dask import open_run, track_graph
from incspec_dask.cli.commands import COMMANDS
from tests.samples import hostile_edges

INCSPEC = [sys.executable, "-m", "incspec_dask"]
HEAVY = {"numba", "distributed", "pandas", "pyarrow", "scipy", "sklearn", "zarr", "dask.array"}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def imported(command):
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", *INCSPEC[1:], *command.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    modules = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "incspec_dask.cli.main" in modules
    return modules


def on_a_terminal(command):
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 140))
    with subprocess.Popen(
        [*INCSPEC, *command.split()], stdout=terminal, stderr=terminal
    ) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as file:
            while part := file.read(4096):
                shown += part
    assert process.returncode == 0, shown
    return shown.decode()


@pytest.fixture(autouse=True)
def in_the_folder(stores, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_imports_nothing_heavy():
    assert not imported("--help") & {*HEAVY, "numpy", "dask"}


@pytest.mark.parametrize("kind", ["graph", "pca", "matrix", "ssa"])
def test_reading_a_checkpoint_imports_neither_numba_nor_distributed(kind):
    assert not imported(f"info {kind}.zarr") & (
        HEAVY if kind == "graph" else {"numba", "distributed"}
    )
    assert not imported(f"export {kind}.zarr -o out.npz") & {"numba", "distributed"}


def test_a_graph_update_imports_only_what_it_needs(tmp_path):
    track_graph([(1, 2), (2, 3)], "plain.zarr", rank=1).close()
    (tmp_path / "more.txt").write_text("3 4\n")
    assert not imported("update plain.zarr more.txt") & {"pandas", "zarr", "sklearn", "dask.array"}


@pytest.mark.parametrize("command", ["history graph.zarr", "export graph.zarr"])
def test_a_closed_pipe_ends_the_command_in_silence(command):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*INCSPEC, *command.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (1, b"")


@posix_only
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_gets_one_line_and_leaves_whole_steps(sent):
    command = "pca rows.csv --store cut.zarr --rank 1 --initial 0.1 --batch 1"
    with subprocess.Popen(
        [*INCSPEC, *command.split()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
    ) as process:
        next(line for line in process.stderr if "step 1:" in line)
        process.send_signal(sent)
        rest = process.stderr.read()
    assert process.returncode == 1
    assert "Traceback" not in rest and "Interrupted" in rest.splitlines()[-1]
    open_run("cut.zarr").verify()


def test_an_interrupt_that_lands_in_a_finalizer_still_stops_the_job(incspec, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def job(**_):
        Interrupted()
        for _ in range(3000):
            time.sleep(0.01)

    monkeypatch.setitem(COMMANDS, "verify", job)
    assert "Interrupted" in incspec("verify graph.zarr", status=1).err


@posix_only
def test_a_job_runs_with_its_output_closed():
    command = ["sh", "-c", '"$@" >&- 2>&-', "sh", *INCSPEC, "prune", "graph.zarr", "--keep", "1"]
    subprocess.run(command, check=True)
    assert len(list(open_run("graph.zarr"))) == 1


@posix_only
def test_a_terminal_gets_a_bar_in_place_of_log_lines():
    shown = on_a_terminal("pca rows.csv --store bar.zarr --rank 1 --batch 4")
    assert "%|" in shown and "/30 [" in shown
    assert shown.count("\n") < 15


@posix_only
def test_ids_exported_to_a_terminal_are_escaped():
    track_graph(hostile_edges(), "hostile.zarr", rank=2).close()
    shown = on_a_terminal("export hostile.zarr")
    assert "\\x1b]0;title\\x07" in shown and "\x1b" not in shown
