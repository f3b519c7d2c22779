import numpy as np
import pytest

from incspec_dask.problems.graph.edits import EdgeFormat
from incspec_dask.problems.graph.plan import ROW_WORK, Site, balanced_bounds, plan_memory


@pytest.mark.parametrize("hub", [0, 5, 9])
@pytest.mark.parametrize("blocks", [1, 4, 10])
def test_every_block_gets_a_row_beside_a_hub(hub, blocks):
    entries = np.ones(10, int)
    entries[hub] = 10_000
    bounds, counts = balanced_bounds(entries, blocks)
    assert (bounds[0], bounds[-1], len(counts), sum(counts)) == (0, 10, blocks, entries.sum())
    assert np.diff(bounds).min() >= 1


def test_blocks_are_balanced_by_work_under_skewed_degrees():
    entries = (100_000 / np.arange(1, 50_001) ** 0.7).astype(int)
    bounds, counts = balanced_bounds(entries, 8)
    work = counts + ROW_WORK * np.diff(bounds)
    assert work.max() < 1.05 * work.min()


def test_less_memory_means_smaller_blocks_and_fewer_resident():
    plain = EdgeFormat(weighted=False, timed=False)
    tight, roomy = (plan_memory(Site(m), 10**6, 10**8, 8, plain) for m in (10**9, 10**10))
    assert tight.blocks > roomy.blocks
    assert tight.resident_entries < 10**8 < roomy.resident_entries


def test_workers_with_panels_of_their_own_get_blocks_of_more_equal_height():
    entries, plain = (100_000 / np.arange(1, 50_001) ** 0.7).astype(int), EdgeFormat(False, False)

    def skew(columns):
        plan = plan_memory(Site(4e9, 2, 2), len(entries), entries.sum(), columns, plain)
        first, second = np.diff(balanced_bounds(entries, plan.blocks, plan.row_work)[0])
        return second / first

    assert skew(144) < 2.5 and skew(16) > 5
