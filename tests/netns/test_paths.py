import json

import pytest

from benchmarks.paths import near_and_far, repair
from benchmarks.paths.__main__ import main
from tests.benchmarks.test_smoke import printed_rows

pytestmark = [pytest.mark.netns, pytest.mark.usefixtures("able_machine")]


def test_the_path_judges_each_sender(tmp_path, capsys):
    path = {"capacity": [[0, 5e6]], "round_trip": 0.02, "queue": 0.03, "duration": 3, "warm_up": 1}
    (file := tmp_path / "short.json").write_text(json.dumps(path | {"aim": {"payload": 0.1, "wait": 0.01}}))
    senders = [f"--sender={sender}" for sender in ("cubic", "srt", "overlayd")]
    main([str(file), *senders, "--jobs", "3", "--json", "--timeline"])
    cubic, srt, overlayd = json.loads(capsys.readouterr().out)
    # Headers leave 96.5% to TCP, and it fills the queue.
    assert 0.8 < cubic["payload"] < 1
    assert 0.02 < cubic["wait"] <= 0.03
    assert cubic["missed"] == ["wait"]
    assert len(cubic["timeline"]) == 3
    # SRT sends all that it is offered.
    assert srt["dropped"] > 0.2
    assert 0.1 < overlayd["payload"] < 1


def test_a_near_and_a_far_subscriber_both_get_data(capsys):
    near_and_far.main(["--duration", "3", "--capacity", "4M"])
    (row,) = printed_rows(capsys)
    assert min(float(row[f"{side} (Mbit/s)"]) for side in ("Near", "Far")) > 0


def test_srt_repairs_most_of_what_a_path_loses(capsys):
    repair.main(["--ways", "srt", "--duration", "2", "--rate", "2M", "--round-trip", "20ms", "--loss", "10%"])
    (row,) = printed_rows(capsys)
    assert float(row["Lost"].rstrip("%")) < 3
    assert float(row["Sent over payload"]) > 1.07
