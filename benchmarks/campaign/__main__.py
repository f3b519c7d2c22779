"""Seeded random histories, with every step checked against LAPACK or ARPACK."""

import argparse
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future
from itertools import count
from pathlib import Path

from benchmarks.campaign.history import Outcome
from benchmarks.campaign.schedule import KINDS, TWO_SIDED, kind_of, play
from benchmarks.measure import new_processes, print_table

PROGRESS_STEPS = 10_000


def outcomes(options: argparse.Namespace) -> Iterator[tuple[int, Outcome]]:
    """In order, so that the number of processes does not change which histories count."""
    kinds = set(options.only or KINDS) - (TWO_SIDED if options.format_1 else set())
    if not kinds:
        raise SystemExit("Format 1 has no two-sided graphs.")
    chosen = options.history or (number for number in count() if kind_of(number) in kinds)
    running: deque[tuple[int, Future[Outcome]]] = deque()
    with new_processes(options.processes, options.checkout) as pool:
        try:
            for number in chosen:
                job = options.seed, number, options.format_1, bool(options.history)
                running.append((number, pool.submit(play, *job)))
                if len(running) > 8 * (options.processes - 1):
                    number, future = running.popleft()
                    yield number, future.result()
            yield from ((number, future.result()) for number, future in running)
        finally:
            pool.shutdown(cancel_futures=True)


def repeating_command(options: argparse.Namespace, number: int) -> str:
    command = f"python -m benchmarks.campaign --seed {options.seed} --history {number}"
    checkout = f" --checkout {options.checkout}" if options.checkout else ""
    return command + " --format-1" * options.format_1 + checkout


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.campaign", description=__doc__)
    add = parser.add_argument
    add("--steps", type=int, default=100_000, metavar="N")
    add("--seed", type=int, default=0, metavar="S")
    add("--processes", type=int, default=1, metavar="N")
    add("--minutes", type=float, default=float("inf"), help="stop after this long at the latest")
    add("--only", nargs="+", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    add("--history", type=int, nargs="+", metavar="N", help="repeat these, and show each step")
    add("--checkout", type=Path, metavar="PATH", help="test the product that is there")
    add("--format-1", action="store_true", help="no tol, dim, two sides or removed nodes")
    options = parser.parse_args(arguments)

    end = time.monotonic() + 60 * options.minutes
    counts: Counter[str] = Counter()
    totals = {kind: [0, 0, 0, 0.0] for kind in KINDS}
    for number, outcome in outcomes(options):
        kind, before = kind_of(number), counts["steps"]
        counts += outcome.counts
        shares = 1, outcome.counts["steps"], bool(outcome.faults), outcome.seconds
        totals[kind] = [total + share for total, share in zip(totals[kind], shares, strict=True)]
        if outcome.faults:
            print(
                f"{kind}: {outcome.faults[0]}\n  {repeating_command(options, number)}", flush=True
            )
        if counts["steps"] // PROGRESS_STEPS > before // PROGRESS_STEPS:
            print(f"{counts['steps']:,} steps so far", flush=True)
        if counts["steps"] >= options.steps or time.monotonic() > end:
            break
    print()
    header = ["Kind", "Histories", "Steps", "With a fault", "CPU seconds"]
    print_table(header, ([kind, *total] for kind, total in totals.items() if total[0]))
    print(", ".join(f"{name} {number:,}" for name, number in sorted(counts.items())))
    faulty = sum(total[2] for total in totals.values())
    print(f"{counts['steps']:,} steps, and {faulty} histories with a fault")
    raise SystemExit(1 if faulty else 0)


if __name__ == "__main__":
    main()
