"""A short run of `python -m benchmarks.campaign`: random histories, with every step checked."""

import pytest

from benchmarks.campaign.schedule import CYCLE, KINDS, SMALL, kind_of, play

# One round of the small kinds with a large graph, and the first large one with two sides.
NUMBERS = [*range(len(SMALL) + 1), len(CYCLE) - 1]


def test_every_kind_takes_part():
    assert set(map(kind_of, NUMBERS)) == set(KINDS)


@pytest.mark.parametrize("number", NUMBERS, ids=lambda number: f"{number}-{kind_of(number)}")
def test_no_step_breaks_a_promise(number):
    outcome = play(0, number)
    assert outcome.faults == []
    assert outcome.counts["steps"] > 1


@pytest.mark.parametrize("number", [17, 593], ids=["a value rises far", "a diffuse newcomer"])
def test_histories_that_strain_the_local_path(number):
    assert play(3, number).faults == []
