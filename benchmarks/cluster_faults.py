"""A replay on S3, through kills of workers and drivers: `python -m benchmarks.cluster_faults`.

It starts MinIO (conda-forge's `minio-server`), a scheduler and two workers, all on 127.0.0.1.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

import incspec_dask as incspec
from benchmarks.graphs import community_graph
from benchmarks.measure import print_table
from incspec_dask.store.layout import newest_step, winner
from incspec_dask.store.locations import files_at

VICTIMS = ("one worker", "all workers", "the driver")
REPLAY = {"rank": 6, "initial": 0.4, "batch": 6000}
NODES, DRAWS = 20_000, 300_000
EDGES, HANG_SECONDS = "s3://lake/edges.parquet", 180
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Processes:
    """Each has a working directory of its own, and its output goes to a file there."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, *command: Any) -> None:
        """One of the same name is killed first."""
        self._kill(name)
        (home := self._folder / name).mkdir(exist_ok=True)
        with open(home / "log", "ab") as log:
            words = list(map(str, command))
            self._running[name] = subprocess.Popen(words, cwd=home, stdout=log, stderr=log)

    def has_ended(self, name: str) -> bool:
        if status := self._running[name].poll():
            raise SystemExit(f"{name} failed:\n{(self._folder / name / 'log').read_text()[-3000:]}")
        return status is not None

    def close(self) -> None:
        for name in list(self._running):
            self._kill(name)

    def _kill(self, name: str) -> None:
        if process := self._running.pop(name, None):
            process.kill()
            process.wait()


def _wait_until(condition: Callable[[], bool]) -> float:
    start = time.monotonic()
    while not condition():
        if time.monotonic() > start + HANG_SECONDS:
            raise SystemExit(f"Nothing has happened for {HANG_SECONDS} s.")
        time.sleep(0.05)
    return time.monotonic() - start


def _free_address() -> tuple[str, int]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()


def _start_s3(processes: Processes, minio: str, edges: Path) -> None:
    import s3fs

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3", "MINIO_"))]:
        del os.environ[name]
    address = "{}:{}".format(*_free_address())
    keys = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "MINIO_ROOT_USER", "MINIO_ROOT_PASSWORD")
    os.environ.update(dict.fromkeys(keys, "benchmark"), AWS_ENDPOINT_URL=f"http://{address}")
    os.environ.update(AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull)
    os.environ.update(AWS_EC2_METADATA_DISABLED="true", no_proxy="127.0.0.1")
    os.environ.update(MINIO_UPDATE="off", MINIO_BROWSER="off")
    folders = ("--config-dir", "config", "--certs-dir", "certs")
    processes.start("minio", minio, "server", "data", "--address", address, *folders)

    def has_bucket() -> bool:
        try:
            s3fs.S3FileSystem().mkdir("lake")
        except Exception:  # it is still starting
            return processes.has_ended("minio")
        return True

    _wait_until(has_bucket)
    s3fs.S3FileSystem().put_file(str(edges), EDGES)


class Site:
    def __init__(self, processes: Processes, seed: int) -> None:
        self._processes, self._random = processes, np.random.default_rng(seed)
        self.kills: Counter[str] = Counter()
        self.longest_wait = 0.0
        port = _free_address()[1]
        self._address = f"tcp://127.0.0.1:{port}"
        self._run("scheduler", "dask", "scheduler", "--port", port, *LOOPBACK)
        self._start_workers([0, 1])

    def replay(self, store: str, most_kills: int) -> None:
        """To its end. Each kill comes at a random moment after a new step."""
        files = files_at(store)
        seen: list[Any] = []

        def has_moved() -> bool:
            return self._processes.has_ended("driver") or newest_step(files) >= len(seen)

        self._start_driver(store)
        while True:
            self.longest_wait = max(self.longest_wait, _wait_until(has_moved))
            time.sleep(self._random.uniform(0, 0.5))
            ended = self._processes.has_ended("driver")
            if not ended and self.kills.total() < most_kills:
                self._kill(store)
            committed = [winner(files, index) for index in range(newest_step(files) + 1)]
            if committed[: len(seen)] != seen:
                raise SystemExit("A committed step was lost or replaced.")
            if ended:
                return
            seen = committed

    def _kill(self, store: str) -> None:
        victim = VICTIMS[self.kills.total() % len(VICTIMS)]
        self.kills[victim] += 1
        if victim == "the driver":
            self._start_driver(store)
        else:
            self._start_workers([0, 1] if victim == "all workers" else [self._random.choice(2)])

    def _start_workers(self, numbers: list[int]) -> None:
        alone = ("--nthreads", 1, "--no-nanny", "--local-directory", ".")
        for number in numbers:
            self._run(f"worker-{number}", "dask", "worker", self._address, *alone, *LOOPBACK)

    def _start_driver(self, store: str) -> None:
        flags = [word for name, value in REPLAY.items() for word in (f"--{name}", value)]
        where = ("--store", store, "--scheduler", self._address, "--blocks", 4)
        self._run("driver", "incspec_dask", "graph", EDGES, *flags, *where)

    def _run(self, name: str, *arguments: Any) -> None:
        self._processes.start(name, sys.executable, "-m", *arguments)


def _worst_share(store: str, undisturbed: Path) -> float:
    """The largest distance between the runs' steps, as a share of their two bounds together."""
    run, expected = incspec.open_run(store), incspec.open_run(undisturbed)
    run.verify(deep=True)
    facts = ["status", "nodes", "edges"]
    if not run.history()[facts].equals(expected.history()[facts]):
        raise SystemExit(f"{store} has other steps than the undisturbed run.")
    shares = []
    for ours, theirs in zip(run, expected, strict=True):
        if not np.array_equal(ours.ids, theirs.ids):
            raise SystemExit(f"Step {ours.index} of {store} has other nodes.")
        first, second = (np.linalg.qr(np.asarray(s.embedding, float))[0] for s in (ours, theirs))
        distance = np.linalg.norm(second - first @ (first.T @ second), 2)
        shares.append(float(distance) / (ours.error_bound + theirs.error_bound))
    if max(shares) > 1:
        raise SystemExit(f"{store} differs from the undisturbed run by more than the bounds.")
    return max(shares)


def main() -> None:
    import pandas as pd

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minio", default="minio", help="the server's program")
    options = parser.parse_args()
    if not (minio := shutil.which(options.minio)):
        raise SystemExit("Install MinIO (conda-forge's minio-server), or name it with --minio.")
    with tempfile.TemporaryDirectory() as name, closing(Processes(Path(name))) as processes:
        edges, undisturbed = Path(name, "edges.parquet"), Path(name, "undisturbed")
        pd.DataFrame(community_graph(NODES, DRAWS), columns=["source", "target"]).to_parquet(edges)
        incspec.track_graph(edges, undisturbed, **REPLAY).close()
        _start_s3(processes, os.path.abspath(minio), edges)
        site, shares = Site(processes, options.seed), list[float]()
        while site.kills.total() < options.kills:
            site.replay(store := f"s3://lake/run[{len(shares)}]", options.kills)
            shares.append(_worst_share(store, undisturbed))
        steps = len(shares) * len(incspec.open_run(undisturbed))
    print_table(
        [*(f"Kills of {v}" for v in VICTIMS), "Steps", "Longest wait, s", "Distance over bounds"],
        [[*(site.kills[victim] for victim in VICTIMS), steps, site.longest_wait, max(shares)]],
    )


if __name__ == "__main__":
    main()
