"""A few seeds of the fault simulator. `make soak` runs a thousand."""

import pytest

from tests.soak.faults import HEALING_LIMIT, run_seed


@pytest.mark.parametrize("seed", [0, 10])
def test_capacities_hold_through_faults_and_the_overlay_heals(seed):
    assert run_seed(seed) < HEALING_LIMIT / 2
