"""What is known of the change in C Cᵀ when the series changes."""

from dataclasses import dataclass

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.operator import Operator
from incspec_dask.problems.base import Change
from incspec_dask.problems.ssa.correction import Image, applies, corrected
from incspec_dask.problems.ssa.hankel import energy
from incspec_dask.problems.ssa.operator import LagCovariance
from incspec_dask.theory.residual import gram_norm

# Beyond this many columns in and out, their Gram matrix costs more than it saves.
GRAM_COLUMNS = 64
# A Gram matrix keeps half of the digits of its factor.
GRAM_ROUNDING = 1e-7


@dataclass(frozen=True, kw_only=True)
class SeriesChange(Change):
    operator: LagCovariance  # the new one

    def correct(
        self, before: Certificate, ceiling: Ceiling | None, goal: Goal
    ) -> Certificate | None:
        if ceiling is None or not applies(before, ceiling, goal):
            return None
        return corrected(self.operator, before, self.image(before), self.norm, ceiling, goal)

    def image(self, before: Certificate) -> Image:
        """The new operator's product with the old wanted vectors."""
        return Image(self.operator.apply(before.leading), 0.0)


@dataclass(frozen=True, kw_only=True)
class Slide(SeriesChange):
    """The new operator is `scale` times the old, plus `moved`ᵀ diag(`weights`) `moved`."""

    moved: np.ndarray
    weights: np.ndarray

    def image(self, before: Certificate) -> Image:
        if (old := before.local) is None:
            return super().image(before)
        inputs = old.product, [self.scale], [self.moved], [self.weights]
        return Image(before.leading.map(_patched, *inputs), old.noise)

    def on_subspace(self, before: Certificate, operator: Operator) -> float:
        (part,) = operator.runner.compute(
            _moved_norm, before.leading.blocks, [self.moved], [self.weights]
        )
        return part + abs(1 - self.scale) * (
            before.spectrum.norm + before.spectrum.residual_norm(before.rank)
        )


def _moved_norm(vectors: np.ndarray, moved: np.ndarray, weights: np.ndarray) -> float:
    image = moved.T @ (weights[:, None] * (moved @ vectors))
    return gram_norm(image.T @ image)


def _patched(
    vectors: np.ndarray, product: np.ndarray, shrink: float, moved: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    return shrink * product + moved.T @ (weights[:, None] * (moved @ vectors))


def after_append(
    operator: LagCovariance, old: np.ndarray, new: np.ndarray, dropped: int, shared: int
) -> Change:
    """`old` lost its first `dropped` points, and its next `shared` are the first of `new`.

    The new operator is (N_old / N_new) · old + (In Inᵀ − Out Outᵀ) / N_new, where In and Out are
    the columns of H that came and went.
    """
    window = operator.order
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
        return SeriesChange(max(rise, fall + rescaling), shrink, rise, operator=operator)

    moved = np.concatenate([came, *went])
    rise, fall = (extreme / len(new) for extreme in _extremes(moved, len(came)))
    weights = np.where(np.arange(count) < len(came), 1, -1) / len(new)
    norm = max(rise, fall + rescaling)
    return Slide(norm, shrink, rise, operator=operator, moved=moved, weights=weights)


def after_refill(operator: LagCovariance, old: np.ndarray, new: np.ndarray) -> Change:
    """Some points have other values. With Δ = H_new − H_old, N·E = Δ H_newᵀ + H_old Δᵀ."""
    moved, before, after = (np.sqrt(energy(part, operator.order)) for part in (new - old, old, new))
    return SeriesChange(float(moved * (before + after) / len(new)), operator=operator)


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
