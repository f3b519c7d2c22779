"""Telling a user why a step is not `converged`, and what may help."""

import numpy as np

from incspec_dask.theory.rank import nearby_clear_rank
from incspec_dask.tracking.follow import Followed
from incspec_dask.tracking.settings import Settings

DOMINANT = 1e7  # times the rank's eigenvalue; with less, rounding is not to blame on the largest
_REMEDIES = {
    "pca": "One column may dwarf the rest: leave it out with --columns, or use --standardize.",
    "ssa": "The series' level may be far above its variation: subtract it.",
}


def explain(index: int, kind: str, followed: Followed, settings: Settings) -> str | None:
    state, published, values = followed.state, followed.published, followed.solution.values
    rank, spectrum = state.rank, state.certificate.spectrum
    if state.status == "converged":
        return None
    if state.status == "tied":
        return (
            f"Step {index} is tied: rank {rank} cuts through equal eigenvalues "
            f"({values[rank - 1]:.6g}), so the embedding is one valid choice of many. "
            + _other_rank(values, rank)
        )
    text = f"Step {index} is unconverged: "
    if settings.tol is not None:
        if published.residual > settings.tol:
            text += f"its residual is {published.residual:.2g}, above tol = {settings.tol:g}."
        else:
            text += f"its eigenvalues could not be shown to be within tol = {settings.tol:g}."
        return f"{text} A larger --max-iterations or --tol may help."
    bound = published.error_bound
    text += f"its error bound at rank {rank} is {bound:.2g}, above eps = {settings.eps:g}."
    blurred = spectrum.noise > settings.accuracy * spectrum.gap(rank) / 2
    if blurred and spectrum.norm > DOMINANT * abs(values[rank - 1]):
        return (
            f"{text} One eigenvalue ({spectrum.norm:.3g}) is so dominant that rounding blurs the "
            f"smaller ones by up to {spectrum.noise:.2g}. "
            + _REMEDIES.get(kind, "Scale the largest rows and columns down, or lower --rank.")
        )
    return f"{text} A larger --max-iterations or --eps may help. {_other_rank(values, rank)}"


def _other_rank(values: np.ndarray, rank: int) -> str:
    if (clear := nearby_clear_rank(values, rank)) is not None:
        return f"Rank {clear} has a clear gap."
    return f"No rank up to {len(values) - 1} has a clear gap; try a larger one, or --tol."
