"""Histories of matrices, of tables and of series."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import hankel

import incspec_dask as incspec
from benchmarks.campaign.history import History
from benchmarks.campaign.truth import LAPACK_ERROR, Truth


class MatrixHistory(History):
    """Planted values that rise and fall past each other, with noise.

    A diagonal matrix is the hardest: its old vectors stay exact whatever overtakes them.
    """

    singular = False

    def start(self, store: Path | None) -> Any:
        height = self.pick([self.between(12, 50), self.between(60, 130), self.between(60, 130)])
        width = self.pick([height, 14, self.between(40, 130)]) if self.singular else height
        order, planted = min(height, width), self.between(1, 6)
        self.choose_rank(planted, order - 2)
        self.unit = self.pick([1, 1, 1e-6, 1e6])
        self.values = self._spectrum(order, planted) * self.unit
        self.diagonal = self.trait("diagonal", 0.35)
        basis = np.eye if self.diagonal else self.orthonormal
        self.left = basis(height, order)
        self.right = basis(width, order) if self.singular else self.left
        self.matrix = self._symmetrised(self.left * self.values @ self.right.T)
        self.movers = {self.between(0, order - 1): 1, planted - 1: -1, planted: 1}
        self.noises: list[np.ndarray] = []
        self.quiet = self.chance(0.4)
        return incspec.track_matrix(
            self._given(self.matrix), store, singular=self.singular, **self.options
        )

    def _spectrum(self, order: int, planted: int) -> np.ndarray:
        top = self.pick([0, 0.01, 1, 1, 1.7])
        bottom = 0 if self.singular else self.pick([0, -top, -top, -20])
        values = np.linspace(top, bottom, order)
        values[:planted] = np.sort(self.random.uniform(2, 4, planted))[::-1]
        if self.trait("planted tie", 0.15):
            values[planted - 1 : planted + self.between(1, 3)] = values[planted - 1]
        if planted > 1 and self.trait("dominant", 0.12):
            values[0] = self.pick([1e3, 1e6, 1e9])
        return values

    def change(self) -> tuple[str, dict[str, Any]]:
        if self.chance(0.2) and not self.quiet:
            if self.noises and self.chance(0.4):
                self.matrix = self.matrix - (noise := self.noises.pop())
                return "removal", {"remove": self._given(noise)}
            shape = self.matrix.shape
            noise = self.random.normal(size=shape) * (self.random.random(shape) < 0.02)
            noise = self._symmetrised(noise * self.unit * self.pick([1e-6, 1e-3, 0.03]))
            self.noises.append(noise)
            self.matrix = self.matrix + noise
            return "noise", {"add": self._given(noise)}
        mover = self.pick(list(self.movers))
        level = self.values[mover] / self.unit
        if not 0.8 < level < 4:
            self.movers[mover] = 1 if level < 2 else -1
        shift = self.movers[mover] * self.unit * self.pick([1e-4, 0.03, 0.1, 0.3, 0.3, 1.5])
        shift *= self.random.uniform(0.5, 1)
        self.values[mover] += shift
        left, right = self.left[:, mover], shift * self.right[:, mover]
        change = self._symmetrised(np.outer(left, right))
        self.matrix = self.matrix + change
        return "rise" if shift > 0 else "fall", self.pick(
            [
                {"factors": (left, right)},
                {"add": self._given(change)},
                {"matrix": self._given(self.matrix)},
            ]
        )

    def truth(self, step: Any) -> Truth:
        return (Truth.of_rectangular if self.singular else Truth.of_symmetric)(self.matrix)

    def _symmetrised(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self.singular else (matrix + matrix.T) / 2

    def _given(self, matrix: np.ndarray) -> Any:
        return sparse.csr_array(matrix) if self.diagonal else matrix


class SingularHistory(MatrixHistory):
    singular = True


class HiddenHistory(History):
    """One of thousands of diagonal entries jumps into the gap, and soon overtakes the last one.

    No residual shows it, so all rests on the search for newcomers and on what is carried from it.
    """

    length = 30

    def start(self, store: Path | None) -> Any:
        self.options["rank"] = self.rank = self.between(1, 4)
        self.bulk = np.linspace(1, self.pick([-1, 0]), self.between(2000, 12_000))
        self.values = self.bulk.copy()
        self.values[: self.rank] = 2 + np.arange(self.rank)
        self.last = 0
        self.hidden: int | None = None
        return incspec.track_matrix(sparse.diags_array(self.values.copy()), store, **self.options)

    def change(self) -> tuple[str, dict[str, Any]]:
        before, values = self.values.copy(), self.values
        if self.hidden is None:
            event, self.hidden = "hidden jump", int(self.random.choice(np.flatnonzero(values < 1)))
            values[self.hidden] = self.random.uniform(1.1, 1.9)
        elif (gap := values[self.last] - values[self.hidden]) > 0:
            event, share = "rise", self.pick([0.2, 0.51, 0.55])
            values[[self.last, self.hidden]] += np.array([-1, 1]) * share * max(gap, 0.1)
        else:
            event, values[[self.last, self.hidden]] = "fall", (self.bulk[self.last] - 0.5, 2)
            self.last, self.hidden = self.hidden, None
        if self.chance(0.7 if event == "hidden jump" else 0.2):
            return event, {"matrix": sparse.diags_array(values.copy())}
        return event, {"add": sparse.csr_array(sparse.diags_array(values - before))}

    def truth(self, step: Any) -> Truth:
        order = np.argsort(-self.values)
        vectors = (np.arange(len(order))[:, None] == order[: self.rank]).astype(float)
        return Truth(sparse.diags_array(self.values), self.values[order], (vectors,), LAPACK_ERROR)


class PcaHistory(History):
    """Rows whose strong directions change now and then."""

    def start(self, store: Path | None) -> Any:
        wide = self.trait("wide table", 0.04)  # too wide for a scatter matrix
        width = 1100 if wide else self.pick([self.between(10, 50), self.between(55, 100)])
        planted = self.between(1, 5)
        self.choose_rank(planted, 8)
        self.scales = np.full(width, self.pick([0, 0.05, 0.3, 0.3]) / (4 if wide else 1))
        self.scales[:planted] = self.random.uniform(2, 6, planted)
        if self.trait("dominant", 0.15):
            self.scales[0] = self.pick([1e2, 1e4, 1e7])
        self.sparse = self.trait("sparse rows", 0.2)
        aligned = self.sparse or wide or self.chance(0.4)
        self.mixing = None if aligned else self.orthonormal(width, width)
        self.center = self.chance(0.7)
        self.offset = 0 if self.sparse else self.pick([0, 0, 3, 1e6 if self.center else 0])
        self.rows = self._draw(self.pick([12, 60, 120]))
        self.numbers, self.arrived = np.arange(len(self.rows)), len(self.rows)
        self.window = len(self.rows) + 20 if self.trait("window", 0.4) else None
        if wide:
            self.length = 20
        options = {"center": self.center, "window": self.window, **self.options}
        return incspec.track_pca(self._given(self.rows), store, **options)

    def change(self) -> tuple[str, dict[str, Any]]:
        if self.chance(0.15):
            self.scales[self.between(1, 8)] = self.pick([0, 4, 8, 15])
        count = self.pick([1, 1, 2, 5, 10])
        chosen = self.random.choice(len(self.rows), count, replace=False)
        numbers = self.numbers[chosen].tolist()
        if self.chance(0.25) and len(self.rows) - count > 12:
            self.rows, self.numbers = (np.delete(a, chosen, 0) for a in (self.rows, self.numbers))
            return "removal", {"remove": numbers}
        new = self._draw(count) * self.pick([*[1] * 20, 30])
        if self.chance(0.15):
            self.rows = self.rows.copy()
            self.rows[chosen] = new
            return "replacement", {"replace": (numbers, self._given(new))}
        kept = slice(-self.window if self.window else 0, None)
        self.rows = np.vstack([self.rows, new])[kept]
        self.numbers = np.r_[self.numbers, self.arrived + np.arange(count)][kept]
        self.arrived += count
        return "addition", {"add": self._given(new)}

    def truth(self, step: Any) -> Truth:
        rows = self.rows
        if self.center:
            rows = rows - rows[0]
            rows = (rows - rows.mean(axis=0)) / np.sqrt(len(rows) - 1)
        grain = np.finfo(float).eps * abs(self.offset)
        return replace(Truth.of_factor(rows.T, step.rank), zero=rows.shape[1] * grain**2)

    def _draw(self, count: int) -> np.ndarray:
        rows = self.random.normal(size=(count, len(self.scales))) * self.scales
        if self.sparse:
            rows[:, 1:] *= self.random.random(rows[:, 1:].shape) < 0.3
        return (rows if self.mixing is None else rows @ self.mixing) + self.offset

    def _given(self, rows: np.ndarray) -> Any:
        return sparse.csr_array(rows) if self.sparse else rows


class SsaHistory(History):
    """A level and cycles that come and go. Whole periods in the window give ties."""

    def start(self, store: Path | None) -> Any:
        self.window = 12 * self.pick([2, 5, 6, 8])
        whole = self.trait("planted tie", 0.2)
        self.periods = np.array([12, 6, 4, 3]) if whole else self.random.uniform(2.5, 30, 4)
        cycles = self.between(1, 3)
        self.amplitudes = self.random.uniform(1, 3, 4) * (np.arange(4) < cycles)
        self.level = self.pick([1e3, 1e7]) if self.trait("dominant", 0.15) else self.pick([0, 3])
        self.noise = 0 if whole else self.pick([0, 0.05, 0.5])
        self.sizes = [12] if whole else [1, 1, 2, 6, 20]
        self.choose_rank(2 * cycles + bool(self.level), 9)
        self.series = np.empty(0)
        first = self._extend(2 * self.window + 23)
        self.kept = len(first) if self.trait("window", 0.7) else None
        return incspec.track_ssa(first, store, window=self.window, length=self.kept, **self.options)

    def change(self) -> tuple[str, dict[str, Any]]:
        if self.chance(0.08):
            self.amplitudes[self.between(0, 3)] = self.pick([0, 2, 5]) + self.random.random()
        return "addition", {"add": self._extend(self.pick(self.sizes))}

    def truth(self, step: Any) -> Truth:
        series = self.series[-self.kept :] if self.kept else self.series
        trajectory = hankel(series[: self.window], series[self.window - 1 :])
        return Truth.of_factor(trajectory / np.sqrt(len(series)), step.rank)

    def _extend(self, count: int) -> np.ndarray:
        times = len(self.series) + np.arange(count)
        points = (
            np.sin(2 * np.pi * (times[:, None] % self.periods) / self.periods) @ self.amplitudes
        )
        points += self.level + self.noise * self.random.normal(size=count)
        self.series = np.r_[self.series, points]
        return points
