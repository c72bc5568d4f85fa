"""A member with the key lies in its messages, data and documents. The input seeds its lies."""

from random import Random

from overlayd.wire.messages import MESSAGE_TYPES, AskDigest, DigestPart, ProfilePart
from tests.fuzz.bazaar import MEMBERS, SCHEMAS, STEP, Bazaar
from tests.fuzz.liar import Liar
from tests.simulated import COORDINATOR

SAMPLES = [b"any seed will do"]
QUICK_CASES = 2
STEPS = 12


def check(data):
    draw = Random(data)
    bazaar, name = Bazaar(draw), draw.choice(MEMBERS)
    bazaar.trade(draw.choice([0.3, 0.8]))
    liar, host = Liar(bazaar, name, draw), bazaar.hosts[name]
    # A few kinds at a time, or the first lies would keep the rest from being heard.
    kinds = [kind for kind in MESSAGE_TYPES if kind not in SCHEMAS]
    liar.twist_messages(draw.sample(kinds, draw.choice([4, 12, len(kinds)])), draw.choice([0.1, 0.5, 1]))
    liar.twist_data(draw.choice([0, 0.05, 0.5]))
    gossip, forgery = draw.choice([0, 10, 50]), draw.choice([0, 0.5])
    honest_receive = host.status_reporter.receive

    def answer_status_reporter(message):
        if type(message) is AskDigest and forgery:
            liar.forge(COORDINATOR, DigestPart, host.status_reporter.digest(message.round))
        else:
            honest_receive(message)

    host.status_reporter.receive = answer_status_reporter
    for _ in range(STEPS):
        liar.repeat_gossip(gossip)
        if draw.random() < forgery:
            liar.forge(COORDINATOR, ProfilePart, host.member.profile)
        bazaar.trade(STEP)
        bazaar.inspect()
