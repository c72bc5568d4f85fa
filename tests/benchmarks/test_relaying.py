import shutil

import pytest

from benchmarks import side_by_side
from benchmarks.endurance import Reading, growth


def test_endurance_allows_for_warming_up_and_names_what_keeps_growing():
    warming = [Reading(memory * 1e6, 18, 1) for memory in (70, 78, 80, 80, 80.5)]
    leaking = [Reading((80 + period) * 1e6, 18 + 2 * period, 1 + period) for period in range(5)]
    assert list(growth(warming)) == []
    assert [fault.split()[0] for fault in growth(leaking)] == ["memory", "descriptors", "threads"]


@pytest.mark.field
def test_contenders_take_turns_and_a_missing_one_is_named(monkeypatch, capsys):
    monkeypatch.setattr(shutil, "which", lambda program: "srt" not in program)
    monkeypatch.setattr(side_by_side, "WARM_UP", 0.1)
    monkeypatch.setattr(side_by_side, "FAN_OUTS", {1: "1 child"})
    flags = "--only srt overlayd bare --loads 20 --duration 0.5 --runs 2"
    side_by_side.main(flags.split())
    printed = capsys.readouterr()
    assert printed.err.splitlines() == ["Measuring overlayd", "Measuring Bare Python loop"] * 2
    assert "SRT, latency 2 ms, which is not installed" in printed.out
    assert printed.out.count("| Bare Python loop") == 2
