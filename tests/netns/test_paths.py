import json

import pytest

from benchmarks.paths.__main__ import main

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
