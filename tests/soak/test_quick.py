"""A few seeds of the fault simulator. `make soak` runs a thousand."""

import pytest

from tests.soak.ordeal import HEALING_LIMIT, Ordeal


@pytest.mark.parametrize("seed", [0, 1])
def test_capacities_hold_through_faults_and_the_overlay_heals(seed):
    ordeal = Ordeal(seed)
    ordeal.suffer()
    assert ordeal.settle() < HEALING_LIMIT / 2
