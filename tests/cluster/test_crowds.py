from overlayd.streams.planner import placement
from tests.simulated import Overlay


def test_a_crowd_that_joins_a_large_tree_still_finds_its_strong_relays(monkeypatch):
    monkeypatch.setattr(placement, "POOL", placement.CANDIDATES)
    overlay = Overlay()
    overlay.start("studio", uplink=1e9)
    overlay.publish("studio", "live")

    def join(names, uplink, children):
        for name in names:
            overlay.start(name, uplink=uplink, max_children=children)
            overlay.subscribe(name, "live")
        overlay.run_until(lambda: overlay.parents("live").keys() >= set(names))

    strong, crowd = ["strong0", "strong1", "strong2"], [f"new{number}" for number in range(10)]
    join(strong, 1e9, 20)
    join([f"weak{number}" for number in range(30)], 1e6, 4)
    join(crowd, 1e6, 0)
    assert {overlay.parents("live")[name] for name in crowd} <= {"studio", *strong}
