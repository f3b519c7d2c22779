"""Numbers and ids in the forms that the page reads."""

import base64
from typing import Any

import numpy as np

from incspec_dask.results.text import for_terminal, shortened

FULL_SCALE = 32767
MISSING = -32768


def rounded(value: Any) -> Any:
    return float(f"{value:.6g}") if isinstance(value, float) else value


def name_of(item: Any) -> str:
    return shortened(for_terminal(shortened(str(item))))


def encoded(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def packed(columns: np.ndarray) -> dict[str, Any]:
    """Each row of `columns` in 16 bits a value, spread over its own range. NaN stays."""
    missing = np.isnan(columns)
    lows = np.where(missing, np.inf, columns).min(axis=1, initial=np.inf)
    highs = np.where(missing, -np.inf, columns).max(axis=1, initial=-np.inf)
    lows, highs = np.where(lows > highs, 0, [lows, highs]).astype(float)
    middles, scales = (highs + lows) / 2, (highs - lows) / 2 / FULL_SCALE
    steps = (columns - middles[:, None]) / np.where(scales > 0, scales, 1)[:, None]
    values = np.where(missing, MISSING, steps.round().clip(-FULL_SCALE, FULL_SCALE))
    return {
        "values": encoded(values, "<i2"),
        "middles": middles.tolist(),
        "scales": scales.tolist(),
    }


def evenly(items: list[Any], count: int) -> list[Any]:
    """With the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]
