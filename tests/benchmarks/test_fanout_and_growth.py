from benchmarks.fanout import __main__ as fanout
from benchmarks.fanout import servers
from benchmarks.growth import __main__ as growth


def test_fanout_measures_every_load_and_says_that_nats_is_missing(capsys, monkeypatch):
    monkeypatch.setattr(servers, "has_nats", lambda: False)
    fanout.main(["--consumers", "3", "--duration", "0.02", "--runs", "1"])
    printed = capsys.readouterr().out
    assert printed.count(fanout.OURS) == len(fanout.LOADS)
    assert "nats-server, which is not installed" in printed


def test_every_growth_job_runs():
    for kind in growth.KINDS.values():
        with kind.job(2) as work:
            work()
