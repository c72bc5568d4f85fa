import pytest

from tests.processes import daemons  # noqa: F401
from tests.traffic import Broadcast


@pytest.fixture
def broadcast(daemons):  # noqa: F811
    with Broadcast(daemons) as made:
        yield made
