from contextlib import closing

import numpy as np
import pytest
from scipy import sparse

from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall
from incspec_dask.inputs.matrices.scanning import Held
from incspec_dask.problems.pca import problem
from incspec_dask.problems.pca.batch import RowBatch, Rows
from incspec_dask.store.opening import create_store
from tests.matrix_oracles import covariance


@pytest.mark.parametrize("few_columns", [0, 100])
@pytest.mark.parametrize("seed", range(12))
def test_noise_norm_and_rise_are_true_as_rows_and_columns_change(seed, few_columns, monkeypatch):
    monkeypatch.setattr(problem, "FEW_COLUMNS", few_columns)
    monkeypatch.setattr(problem, "MOST_SCATTER_COLUMNS", 0)
    generator, center, window = np.random.default_rng(seed), seed % 3 > 0, [None, 25][seed % 2]
    held, numbers, arrived, before = np.zeros((0, 4)), np.zeros(0, int), 0, None
    store, state = create_store(None), None
    with closing(LocalRunner()) as runner:
        for step in range(12):
            width = held.shape[1] + generator.integers(2)
            count = generator.integers(not step, 20)
            new = generator.normal(generator.normal(0, 3), 1, (count, width))
            new *= 10.0 ** generator.integers(-1, 3) * (generator.random(new.shape) < 0.6)
            block = sparse.csr_array(new) if generator.random() < 0.5 else new
            leaving = generator.random(len(held)) < generator.choice([0, 0.2, 0.9])
            batch = RowBatch(Rows([Held(block)], width, None, "X"), numbers[leaving])

            pca = problem.PcaProblem(runner, {"center": center, "window": window}, state, 8)
            change = pca.apply(batch, store.draft(step))
            state, kept = pca.save(store.draft(step)), slice(-(window or 0), None)
            held = np.vstack([np.pad(held[~leaving], ((0, 0), (0, width - held.shape[1]))), new])
            numbers = np.r_[numbers[~leaving], arrived : arrived + count][kept]
            held, arrived = held[kept], arrived + count

            matrix = covariance(held, center) if len(held) else np.zeros((width, width))
            identity = Tall.from_array(runner, pca.operator.bounds, np.eye(width))
            error = np.linalg.norm(pca.operator.multiply(identity).to_array() - matrix, 2)
            assert error <= pca.operator.noise <= 1e-10 * np.trace(matrix)
            if before is not None:
                before = np.pad(before, (0, width - len(before)))
                assert np.linalg.norm(matrix - before, 2) <= change.norm
                assert np.linalg.eigvalsh(matrix - change.scale * before)[-1] <= change.rise
            before = matrix
