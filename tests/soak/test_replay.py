"""A seed replays a run exactly, also in a process that orders its sets differently."""

import os
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import pytest

from tests.soak.shipping import Shipping


def traffic_digest():
    shipping, digest = Shipping(109), sha256()
    passes = shipping.network.filter

    def note(source, receiver, datagram):
        digest.update(datagram)
        return passes(source, receiver, datagram)

    shipping.network.filter = note
    shipping.suffer()
    shipping.run_until(15)
    return digest.hexdigest()


def digest_with(hash_seed):
    return subprocess.check_output(
        [sys.executable, "-c", f"from {__name__} import traffic_digest; print(traffic_digest())"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
        timeout=100,
    )


@pytest.mark.long
def test_two_processes_send_the_same_datagrams_in_the_same_order():
    assert digest_with("1") == digest_with("3")
