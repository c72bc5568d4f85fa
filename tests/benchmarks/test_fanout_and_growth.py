from benchmarks.fanout import __main__ as fanout
from benchmarks.fanout import servers
from benchmarks.growth import __main__ as growth
from tests.benchmarks.test_smoke import printed_rows


def test_fanout_measures_every_load_and_says_that_nats_is_missing(capsys, monkeypatch):
    monkeypatch.setattr(servers, "has_nats", lambda: False)
    fanout.main(["--consumers", "3", "--duration", "0.02"])
    *ours, missing = printed_rows(capsys)
    assert [row["Server"] for row in ours] == [fanout.OURS] * len(fanout.LOADS)
    assert missing["Deliveries/s"] == "not installed"


def test_every_growth_job_runs():
    for kind in growth.KINDS.values():
        with kind.job(2) as work:
            work()
