"""Apply the files that have arrived in a folder to a store, then verify and prune it.

    15 3 * * *  python pipelines/scheduled_update.py forum.zarr inbox --keep 30

Files are applied in the order of their names, one step each, and moved to INBOX/applied. Write a
file under a name that starts with a dot, and rename it when it is whole. The job may be killed
or retried at any moment: a file that was committed but not yet moved is recognised and skipped.
It stops at the first bad file, so that no later one is applied out of order.
"""

import argparse
import logging
import sys
from pathlib import Path

import incspec_dask as incspec


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("store", help="an existing store of any kind")
    parser.add_argument("inbox", type=Path)
    parser.add_argument("--keep", type=int, help="prune all but this many of the newest steps")
    arguments = parser.parse_args()
    if not arguments.inbox.is_dir():
        parser.error(f"{arguments.inbox} is not a folder")
    if arguments.keep is not None and arguments.keep < 1:
        parser.error("--keep must be at least 1")
    return arguments


def update(store: str, inbox: Path, keep: int | None) -> None:
    arrived = [path for path in inbox.iterdir() if path.is_file() and not path.name.startswith(".")]
    applied = inbox / "applied"
    applied.mkdir(exist_ok=True)
    with incspec.resume(store) as tracker:
        for path in sorted(arrived):
            tracker.update(add=path)
            path.replace(applied / path.name)

    run = incspec.open_run(store)
    run.verify()  # first, since pruning a damaged store could free its last good embedding
    if keep is not None:
        print(f"Pruning freed {run.prune(range(len(run))[-keep:]):,} bytes")
    print(run[-1])


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("incspec").setLevel(logging.INFO)
    try:
        update(**vars(parse_arguments()))
    except incspec.IncspecError as error:
        sys.exit(str(error))
