"""What is known of the change in C Cᵀ when the series changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Change
from incspec_dask.problems.ssa.hankel import energy

# Beyond this many columns in and out, their Gram matrix costs more than it saves.
GRAM_COLUMNS = 64
# A Gram matrix keeps half of the digits of its factor.
GRAM_ROUNDING = 1e-7


@dataclass(frozen=True, kw_only=True)
class Slide(Change):
    """The new operator is `shrink` times the old, plus `moved`ᵀ diag(`weights`) `moved`."""

    shrink: float
    moved: np.ndarray
    weights: np.ndarray

    def patch(self, vectors: Tall, product: Tall) -> Tall:
        """The new operator's product with `vectors`, from the old one's."""
        return vectors.map(_patched, product, [self.shrink], [self.moved], [self.weights])


def _patched(
    vectors: np.ndarray, product: np.ndarray, shrink: float, moved: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    return shrink * product + moved.T @ (weights[:, None] * (moved @ vectors))


def after_append(
    runner: Runner, old: np.ndarray, new: np.ndarray, window: int, dropped: int, shared: int
) -> Change:
    """`old` lost its first `dropped` points, and its next `shared` are the first of `new`.

    The new operator is (N_old / N_new) · old + (In Inᵀ − Out Outᵀ) / N_new, where In and Out are
    the columns of H that came and went.
    """
    before, after = _columns(old, window), _columns(new, window)
    common = max(shared - window + 1, 0)
    came, went = after[common:], [before[:dropped], before[dropped + common :]]
    count = len(came) + len(before) - common
    if count == 0:
        return Change(norm=0.0)
    shrink = len(old) / len(new)
    rescaling = 0.0 if shrink == 1 else (1 - shrink) * energy(old, window) / len(old)

    if count > GRAM_COLUMNS:
        rise = _energy_of(came) / len(new)
        fall = sum(_energy_of(columns) for columns in went) / len(new)
        return Change(max(rise, fall + rescaling), lambda values: shrink * values + rise)

    moved = np.concatenate([came, *went])
    rise, fall = (extreme / len(new) for extreme in _extremes(moved, len(came)))

    def probe(seed: Sequence[int]) -> Tall:
        # The rescaling moves no eigenvector, so only the low-rank term can bring a newcomer.
        column = np.random.default_rng(list(seed)).standard_normal(count) @ moved
        return Tall.from_array(runner, (0, window), column[:, None])

    return Slide(
        norm=max(rise, fall + rescaling),
        lift=lambda values: shrink * values + rise,
        probe=probe,
        probe_dimension=count,
        shrink=shrink,
        moved=moved,
        weights=np.where(np.arange(count) < len(came), 1, -1) / len(new),
    )


def after_refill(old: np.ndarray, new: np.ndarray, window: int) -> Change:
    """Some points have other values. With Δ = H_new − H_old, N·E = Δ H_newᵀ + H_old Δᵀ."""
    moved, before, after = (np.sqrt(energy(series, window)) for series in (new - old, old, new))
    return Change(norm=float(moved * (before + after) / len(new)))


def _columns(series: np.ndarray, window: int) -> np.ndarray:
    """Hᵀ as a view, without the checks that make `sliding_window_view` slow."""
    series = np.ascontiguousarray(series)
    shape = len(series) - window + 1, window
    return np.ndarray(shape, series.dtype, series.data, strides=series.strides * 2)


def _extremes(moved: np.ndarray, came: int) -> tuple[float, float]:
    """Bounds on the eigenvalues of In Inᵀ − Out Outᵀ, above and (negated) below."""
    squares, basis = np.linalg.eigh(moved @ moved.T)
    factor = basis * np.sqrt(squares.clip(0))
    values = np.linalg.eigvalsh(factor[:came].T @ factor[:came] - factor[came:].T @ factor[came:])
    slack = GRAM_ROUNDING * squares[-1]
    return float(max(values[-1], 0) + slack), float(max(-values[0], 0) + slack)


def _energy_of(columns: np.ndarray) -> float:
    """The sum of squares of consecutive columns of H, from the points that they cover."""
    if len(columns) == 0:
        return 0.0
    return energy(np.concatenate([columns[0], columns[1:, -1]]), columns.shape[1])
