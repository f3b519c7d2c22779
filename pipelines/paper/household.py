"""SSA of household power, sliding by two hours a step: reconstruction and work."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter

import incspec_dask as incspec
from benchmarks.ssa import LENGTH, POINTS_A_STEP, WINDOW, household_power
from pipelines.paper import checks
from pipelines.paper.output import FAINT, MEASURED, RANDOM, Output, span

POINTS_A_DAY = 72
RUNS: list[dict[str, Any]] = [
    {"solver": "chebyshev", "rank": "auto"},  # the defaults
    {"solver": "lobpcg", "rank": 3},  # the paper's solver, at the rank that the rule gives here
    {"solver": "lobpcg", "rank": 4},  # and at the rank that it gave there
]


def power(points: int) -> tuple[pd.Series, str]:
    """The series and its name. Without the data, a daily cycle in noise stands in."""
    if checks.data_file("household_power_consumption.zip"):
        return household_power()[:points], "Household power"
    times = pd.date_range("2007-01-01", periods=points, freq="20min")
    cycle = 0.5 * np.sin(2 * np.pi * np.arange(points) / POINTS_A_DAY)
    values = np.random.default_rng(0).gamma(2, (1.1 + cycle) / 2)
    return pd.Series(values, times), "A generated series in place of household power"


def follow(series: pd.Series, every: int, **options: Any) -> tuple[pd.DataFrame, Any]:
    """The history, and the last step."""
    length, measured = options["length"], []
    with incspec.track_ssa(series[:length], **options) as tracker:
        for stop in range(length + POINTS_A_STEP, len(series) + 1, POINTS_A_STEP):
            step = tracker.update(add=series[stop - POINTS_A_STEP : stop])
            if step.index % every == 0:
                fresh = incspec.track_ssa(step.series, seed=stop, **options)
                measured.append({"step": step.index, **checks.random_start(fresh)})
        steps = checks.updates(tracker, measured, solver=options["solver"], asked=options["rank"])
    return steps, step


def run(output: Output, small: bool) -> None:
    # The extract of six months has 13 days beyond the first N points. The paper goes on for 30.
    window, length, count, every = (288, 1440, 6, 3) if small else (WINDOW, LENGTH, 360, 10)
    series, source = power(length + count * POINTS_A_STEP)
    runs = [follow(series, every, window=window, length=length, **options) for options in RUNS]

    summary = []
    with output.figure(f"{source}: W = {window}, N = {length}", 2, len(RUNS)) as (top, bottom):
        wide = top[0].figure.add_subplot(top[0].get_gridspec()[0, :])
        for axes in top:
            axes.remove()
        last, shown = runs[0][1], slice(-10 * POINTS_A_DAY, None)
        wide.plot(last.series[shown], color=FAINT, linewidth=0.8, label="series")
        wide.plot(last.reconstruct()[shown], color="black", label="reconstruction")
        wide.xaxis.set_major_formatter(DateFormatter("%d %b"))
        wide.set(title=f"The last ten days, at rank {last.rank}", ylabel="kW")
        for options, (found, _), axes in zip(RUNS, runs, bottom, strict=True):
            name = "{solver}, rank {rank}".format(**options)
            axes.plot("step", "matvecs", data=found, color=MEASURED, label="warm start")
            axes.plot("step", "random_matvecs", "o", data=found, color=RANDOM, label="random start")
            axes.set(title=name, xlabel="step", ylabel="products with a vector", ylim=(0, None))
            summary.append(
                {
                    "Run": name,
                    "Rank": span(found["rank"]),
                    "Share of ‖C‖_F": span(np.sqrt(found["explained"])),
                    "Warm iterations": span(found["iterations"]),
                    "Random iterations": span(found["random_iterations"]),
                    "Warm products": span(found["matvecs"]),
                    "Random products": span(found["random_matvecs"]),
                    **checks.against_k_max(found),
                }
            )
    output.tables(summary, pd.concat(found for found, _ in runs))
