"""The slider's frames: the same sample of rows of `aligned` at evenly spaced steps."""

import base64
from typing import Any

import numpy as np

from incspec_dask.report.timeline import rounded
from incspec_dask.results.run import Run, step_of
from incspec_dask.results.step import Step
from incspec_dask.results.text import for_terminal, shortened

MOST_POINTS = 3000
MOST_COORDINATES = 8
MOVERS = 10
LEAST_FRAMES, MOST_FRAMES = 4, 150
FRAME_BYTES = 3_000_000  # all frames together, before base64
VALUES_READ = 200_000_000  # from the store, for all frames together
FULL_SCALE = 32767


def embedding_frames(run: Run, newest: Step, kept: list[int]) -> dict[str, Any]:
    """`kept` are the steps that still have their arrays."""
    ids = newest.ids
    rows = _sampled_rows(newest)
    coordinates = min(newest.rank, MOST_COORDINATES)
    spread = _spreading(newest, rows)
    count = min(
        FRAME_BYTES // (len(rows) * (coordinates + 4) * 2),
        VALUES_READ // (len(ids) * newest.rank),
        MOST_FRAMES,
    )
    frames, earlier = [], None
    for index in _evenly(kept, max(count, LEAST_FRAMES)):
        record = run._store.record(index)
        step = step_of(run._store, record, earlier)
        frame = _frame(step, rows[rows < len(step.embedding)], coordinates, spread)
        if earlier is not None:
            frame |= {"since": earlier.index, "movers": _movers(step, ids)}
        frames.append(frame)
        earlier = record
    return {
        "ids": [_name(item) for item in ids[rows]],
        "coordinates": coordinates,
        "spread": bool(spread.any()),
        "frames": frames,
    }


def _evenly(steps: list[int], count: int) -> list[int]:
    return [steps[i] for i in np.unique(np.linspace(0, len(steps) - 1, count).round().astype(int))]


def _sampled_rows(step: Step) -> np.ndarray:
    """Seeded and even, but a small cluster is never left out."""
    order = np.random.default_rng(0).permutation(len(step.embedding))
    if step.labels is not None:
        firsts = np.unique(step.labels[order], return_index=True)[1]
        order = np.concatenate([order[firsts], np.delete(order, firsts)])
    return np.sort(order[:MOST_POINTS])


def _spreading(step: Step, rows: np.ndarray) -> np.ndarray:
    """A linear map that sets the clusters' centres around a circle; zero without 3 clusters.

    Two coordinates alone would show most clusters on top of one another.
    """
    labels = np.zeros(len(rows)) if step.labels is None else step.labels[rows]
    numbers = np.unique(labels)
    if len(numbers) < 3 or step.rank < 3:
        return np.zeros((step.rank, 2))
    directions, _ = _polar(step.aligned[rows])
    centres = np.array([directions[labels == number].mean(axis=0) for number in numbers])
    angles = 2 * np.pi * np.arange(len(numbers)) / len(numbers)
    return np.linalg.lstsq(centres, np.column_stack([np.sin(angles), np.cos(angles)]), 0.05)[0]


def _frame(step: Step, rows: np.ndarray, coordinates: int, spread: np.ndarray) -> dict[str, Any]:
    """Each row's direction, its place when spread, its length and its cluster, in 16 bits each."""
    directions, lengths = _polar(step.aligned[rows])
    padded = np.zeros((len(rows), max(step.rank, len(spread))))
    padded[:, : step.rank] = directions
    columns = np.vstack([padded[:, :coordinates].T, (padded[:, : len(spread)] @ spread).T, lengths])
    scales = np.abs(columns).max(axis=1, initial=1e-30) / FULL_SCALE
    labels = np.zeros(len(rows), int) if step.labels is None else step.labels[rows]
    numbers, places = np.unique(labels, return_inverse=True)
    packed = np.vstack([(columns / scales[:, None]).round(), places]).astype("<i2")
    sizes = None if step.labels is None else np.bincount(step.labels)[numbers].tolist()
    return {
        "step": step.index,
        "values": base64.b64encode(packed.tobytes()).decode(),
        "scales": list(map(rounded, scales.tolist())),
        "clusters": None if sizes is None else numbers.tolist(),
        "sizes": sizes,
    }


def _movers(step: Step, ids: np.ndarray) -> list[dict[str, Any]]:
    movement = np.nan_to_num(step.movement)
    rows = np.argpartition(-movement, min(MOVERS, len(movement)) - 1)[:MOVERS]
    return [
        {
            "id": _name(ids[row]),
            "movement": rounded(float(movement[row])),
            "cluster": None if step.labels is None else int(step.labels[row]),
        }
        for row in sorted(rows, key=lambda row: (-movement[row], row))
        if movement[row] > 0
    ]


def _polar(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.linalg.norm(rows, axis=1)
    return rows / np.where(lengths > 0, lengths, 1)[:, None], lengths


def _name(item: Any) -> str:
    return shortened(for_terminal(shortened(str(item))))
