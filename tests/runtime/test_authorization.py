"""Who may change a host."""

import pytest

from overlayd.runtime.api_error import RequestError
from overlayd.runtime.authorization import Authorization

TOKEN = "a-token-for-these-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.mark.parametrize(
    ("token", "peer", "headers", "status"),
    [
        (None, "127.0.0.1", {"Host": "localhost:7401"}, None),
        (None, "::ffff:127.0.0.1", {"Host": "[::1]:7401"}, None),
        (None, "::1", {"Host": "own.example"}, None),
        (None, "127.0.0.1", {"Host": "localhost.rebound.example"}, 403),
        (None, "127.0.0.1", {"Forwarded": "for=192.0.2.1"}, 403),
        (None, "192.0.2.1", {"Authorization": "Bearer "}, 403),
        (TOKEN, "192.0.2.1", {"Host": "localhost"}, 401),
        (TOKEN, None, {}, 401),
        (TOKEN, "192.0.2.1", {"Authorization": "Bearer wröng\udcff"}, 401),
        (TOKEN, "192.0.2.1", {"Authorization": f"bearer  {TOKEN}"}, None),
        (TOKEN, "127.0.0.1", BEARER | {"Via": "1.1 proxy", "Host": "public.example"}, None),
        (TOKEN, "127.0.0.1", BEARER | {"Sec-Fetch-Site": "same-origin"}, 403),
    ],
)
def test_access(token, peer, headers, status):
    try:
        Authorization(token, "own.example").check(peer, headers)
    except RequestError as refusal:
        assert refusal.status == status
    else:
        assert status is None
