"""`incspec plan`."""

import json
from dataclasses import asdict
from typing import Any

from incspec_dask.api.sizing import Footprint, size_job
from incspec_dask.cli.show import print_facts


def show_plan(as_json: bool = False, **job: Any) -> None:
    sizing = size_job(**job)
    if as_json:
        print(json.dumps(asdict(sizing)))
        return
    workers = job.get("workers")
    facts = {"processes": f"{workers} worker{'s' * (workers > 1)}" if workers else "1, on threads"}
    if sizing.given:
        facts["given memory"] = _describe(sizing.given)
    facts["least memory"] = _describe(sizing.least)
    facts["all in memory"] = _describe(sizing.roomy)
    facts["store"] = f"{_size(sizing.store)}, and up to {_size(sizing.step)} for each further step"
    print_facts(facts)


def _describe(footprint: Footprint) -> str:
    text = (
        f"peak {_size(footprint.peak)} for each process, under a limit of {_size(footprint.limit)}"
    )
    streamed = ["the vectors"] * footprint.spills
    if footprint.resident_share < 1:
        streamed.append(f"{max(1 - footprint.resident_share, 0.01):.0%} of the edges")
    return f"{text}; {' and '.join(streamed)} stream from the store" if streamed else text


def _size(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:,.0f} MB" if size >= 1e6 else f"{size / 1e3:,.0f} kB"
