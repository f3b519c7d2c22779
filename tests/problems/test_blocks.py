import numpy as np
import pytest
from scipy import sparse

from incspec_dask.problems.blocks import StoredBlock, merge_runs, norm_bound, stack_blocks
from incspec_dask.store.opening import create_store

MB = 1 << 20


@pytest.mark.parametrize("density", [0.0, 0.002, 0.3])
def test_a_sparse_block_returns_from_the_store_and_takes_room_by_its_entries(density):
    block = sparse.random_array((400, 30), density=density, format="csr", rng=0)
    stored = StoredBlock.write(block, create_store(None).draft(0).state, "block")
    assert (StoredBlock.from_tree(stored.tree()).load() != block).nnz == 0
    assert sum(array.nbytes for array in stored.arrays.values()) <= 24 * block.nnz


def test_stacking_pads_narrow_blocks_and_never_densifies():
    narrow, wide = np.ones((2, 3)), np.full((1, 4), 2.0)
    expected = [[1, 1, 1, 0], [1, 1, 1, 0], [2, 2, 2, 2]]
    assert stack_blocks([narrow, wide]).tolist() == expected
    assert stack_blocks([narrow, sparse.csr_array(wide)]).toarray().tolist() == expected


@pytest.mark.parametrize("seed", range(10))
def test_the_norm_bound_is_true(seed):
    block = sparse.random_array((30, 20), density=0.05 + seed / 10, format="csr", rng=seed)
    block.data -= seed % 2 * 0.5
    true = np.linalg.norm(block.toarray(), 2)
    assert true <= norm_bound(block) == pytest.approx(norm_bound(block.toarray()))
    assert norm_bound(sparse.eye_array(30, format="csr")) == 1


@pytest.mark.parametrize("arriving", [100, 50_000, 3 * MB])
def test_merging_keeps_pieces_few_and_rewrites_each_byte_a_few_times(arriving):
    sizes, rewritten, steps = [], 0, 500
    for _ in range(steps):
        runs = [sizes[run] for run in merge_runs(sizes, 32 * MB)]
        rewritten += sum(sum(run) for run in runs if len(run) > 1)
        sizes = [*map(sum, runs), arriving]
        assert len(sizes) <= 18 + sum(sizes) / (16 * MB)
    assert sum(sizes) == steps * arriving
    assert max(sizes) <= 32 * MB
    assert rewritten <= 6 * steps * max(arriving, 16 << 10)
