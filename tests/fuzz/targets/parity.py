"""A flow with parity over a lossy path, whose sender may lie in any packet. The input seeds both."""

from random import Random

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.sim.network import Conditions
from overlayd.wire.messages import Gaps, Overhead, RandomLoss, Reminder
from tests.fuzz.liar import Liar
from tests.streaming import Studio

SAMPLES = [b"any seed will do"]
QUICK_CASES = 6


def check(data):
    draw = Random(data)
    round_trip, lies = draw.choice([0.2, 0.4]), draw.choice([0, 0.01, 0.1, 0.5])
    studio = Studio(Conditions(round_trip / 2), draw.getrandbits(32), CoordinatorConfig(discover="off"))
    studio.chain("a", publication={"latency": 0.2})
    studio.network.conditions = Conditions(round_trip / 2, draw.choice([0, 0.004]), 0.08, 0.02)
    studio.play(200, draw.choice([10, 1396, 2000]))
    studio.run(3)
    if lies:
        Liar(studio, "origin", draw).twist_data(lies)
        Liar(studio, "a", draw).twist_messages((Gaps, Reminder, RandomLoss, Overhead), lies)
    studio.run(2)
    if not lies:
        sent = studio.sent["live", 0]
        assert studio.received["a", "live", 0] == [
            sent[number] for number in sorted(set(studio.numbers("a")))
        ]
