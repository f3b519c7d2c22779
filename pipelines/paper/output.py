"""What a job leaves behind: NAME.png, a summary in NAME.md, and every step in NAME.csv."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.measure import print_table

# A colour means the same in every figure.
MEASURED, BOUND, OTHER, RANDOM, FAINT = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b0b0b0"


@dataclass(frozen=True)
class Output:
    folder: Path
    name: str

    @contextmanager
    def figure(self, title: str, rows: int, columns: int, suffix: str = "") -> Iterator[Any]:
        """A grid of axes with one legend, saved at the end of the block."""
        figure = Figure(figsize=(10, 0.9 + 2.6 * rows), layout="constrained")
        figure.suptitle(title)
        yield figure.subplots(rows, columns, squeeze=False)
        keys: dict[str, Any] = {}
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.title.set_fontsize("medium")
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                keys.setdefault(label, handle)
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(self.folder / f"{self.name}{suffix}.png", dpi=90)

    def tables(self, summary: list[dict[str, Any]], steps: pd.DataFrame | None = None) -> None:
        with redirect_stdout(io.StringIO()) as text:
            print_table(list(summary[0]), [list(row.values()) for row in summary])
        (self.folder / f"{self.name}.md").write_text(text.getvalue(), "utf-8")
        if steps is not None:
            steps.to_csv(self.folder / f"{self.name}.csv", index=False)
        print(text.getvalue(), end="", flush=True)


def span(values: pd.Series) -> str:
    """The median and the range."""
    values = values.dropna()
    if values.empty:
        return "none"
    middle, low, high = (f"{float(f'{x:.3g}'):g}" for x in values.quantile([0.5, 0, 1]))
    return middle if low == high else f"{middle} ({low} to {high})"
