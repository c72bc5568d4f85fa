import io
import json
import logging

import pytest

from overlayd.config.host.schema import HostConfig
from overlayd.daemon.logs import BURST, WINDOW, Log

log = logging.getLogger(__name__)

FORGERY = "x\n2030-01-01 ERROR forged\r\x1b[2J\u2028\x85\ud800"


@pytest.mark.parametrize("log_format", ["plain", "json"])
def test_text_from_peers_cannot_start_a_line(log_format):
    stream = io.StringIO()
    with Log(stream).installed() as output:
        output.configure(HostConfig(name="a", log_format=log_format))
        log.debug("hidden")
        log.info("%s joined", FORGERY)
        log.error("failed", exc_info=ValueError(FORGERY))
    lines = stream.getvalue().splitlines()
    assert all(line.isprintable() for line in lines)
    assert len([line for line in lines if not line.startswith(" ")]) == 2
    if log_format == "json":
        assert json.loads(lines[0])["message"] == f"{FORGERY} joined"


def test_a_flood_is_counted_and_hides_no_other_message():
    stream, now = io.StringIO(), 0.0

    def flood(count):
        for number in range(count):
            log.info("host %d joined", number)

    with Log(stream, lambda: now).installed() as output:
        output.configure(HostConfig(name="a", log_format="json"))
        flood(BURST + 100)
        log.info("something else")
        output.report_suppressed()
        now = WINDOW
        output.report_suppressed()
        assert '"suppressed": 100' in stream.getvalue()
        flood(BURST + 1)
    entries = [json.loads(line) for line in stream.getvalue().splitlines()]
    assert [entry.get("suppressed", 0) for entry in entries] == [0] * (BURST + 1) + [100] + [0] * BURST + [1]


def test_a_warning_about_the_config_has_the_logs_format(daemons):
    daemon = daemons.start({"name": "a", "uplink": 50, "log_format": "json"}).wait_for()
    first = json.loads(daemon.log.splitlines()[0])
    assert (first["level"], "has no unit" in first["message"]) == ("warning", True)
