"""The coordinator hands out shares and overviews that are well formed and absurd. The input seeds them."""

from random import Random

from overlayd.wire.messages import Clock, Measure, OverviewPart, SharePart
from tests.fuzz.bazaar import MEMBERS, STEP, Bazaar
from tests.fuzz.liar import Liar
from tests.simulated import COORDINATOR

SAMPLES = [b"any seed will do"]
QUICK_CASES = 2
STEPS = 12


def check(data):
    draw = Random(data)
    bazaar = Bazaar(draw)
    bazaar.trade(0.7)
    liar = Liar(bazaar, COORDINATOR, draw)
    liar.twist_messages((Clock, Measure), 0.5)
    for _ in range(STEPS):
        for name, (_, share) in bazaar.coordinator.share_sender.sent.items():
            if name in MEMBERS and draw.random() < 0.6:
                liar.forge(name, SharePart, share)
        if overview := bazaar.hosts["c"].status_reporter.overview:
            liar.forge("b", OverviewPart, overview)
        bazaar.trade(STEP)
        bazaar.inspect()
