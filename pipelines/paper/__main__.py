"""Run the paper's experiments: `python -m pipelines.paper [--small] [--out DIR] [NAME...]`."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pipelines.paper import (
    block_models,
    checks,
    college_msg,
    household,
    pca,
    rank_change,
    reddit,
    sparse_updates,
)
from pipelines.paper.output import Output

JOBS = {
    "block-models": block_models.run,
    "rank-change": rank_change.run,
    "sparse-updates": sparse_updates.run,
    "college-msg": college_msg.run,
    "reddit": reddit.run,
    "pca": pca.run,
    "household": household.run,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pipelines.paper", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(JOBS)} (all)")
    parser.add_argument("--small", action="store_true", help="sizes that take seconds")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), metavar="DIR")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in JOBS]:
        parser.error(f"there is no job {unknown[0]!r}; choose from {', '.join(JOBS)}")
    logging.basicConfig(format="%(message)s")
    options.out.mkdir(parents=True, exist_ok=True)
    names = options.names or list(JOBS)
    for name in names:
        print(f"## {name}\n", flush=True)
        JOBS[name](Output(options.out, name), options.small)
    print("## Did any solve need more than k_max?\n")
    steps = pd.concat(pd.read_csv(options.out / f"{name}.csv") for name in names)
    sources = {"`history()`": "iteration_bound", "The exact ‖E‖₂": "paper_k_max"}
    counts = {source: checks.count_above(steps, c) for source, c in sources.items() if c in steps}
    Output(options.out, "k_max").tables(
        [
            {"k_max from": source, "Steps that have one": bounded, "Above it": above}
            for source, (bounded, above) in counts.items()
        ]
    )


if __name__ == "__main__":
    main()
