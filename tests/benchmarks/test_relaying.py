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
def test_a_missing_rival_gets_a_row_beside_the_others(monkeypatch, capsys):
    monkeypatch.setattr(shutil, "which", lambda program: "srt" not in program)
    monkeypatch.setattr(side_by_side, "WARM_UP", 0.1)
    side_by_side.main(["--only", "srt", "batched", "--loads", "20", "--duration", "0.5"])
    rows = [[cell.strip() for cell in line.split("|")[1:3]] for line in capsys.readouterr().out.splitlines()]
    assert rows.count(["srt-live-transmit, AES-256", "not installed"]) == 2
    assert sum(row[:1] == ["Bare Python loop, batched"] for row in rows) == 2
