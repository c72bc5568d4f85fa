"""The transportation problem of the paper's Table 8: hosts bid for their neighbours' uplinks.

Bids and answers take a pulse each, in turn. A bidder keeps what it has won until it is outbid, so prices only
rise and the auction ends.
"""

from collections.abc import Mapping

from overlayd.meshes.pricing.classic.rounds import Payloads, Rates, Rounds, Steps

# The keys of a bid, and of an answer.
_OFFER, _MORE = 0, 1
_WON, _PRICE = 0, 1
# A bid beats the price by at least this part of the edge's worth, and the result is about that near the best.
_INCREMENTS = 32
_SOLD_OUT = 2**59


def auction(rounds: Rounds, worths: Mapping[str, int], capacities: Mapping[str, int]) -> Steps[Rates]:
    """The rate won on each incoming edge of positive worth, within both hosts' limits."""
    won, prices = dict.fromkeys(worths, 0), dict.fromkeys(worths, 0)
    seller = _Seller(rounds.site.uplink)
    for _ in rounds.until_quiet():
        gains = {t: worths[t] - prices[t] for t in worths if worths[t] > prices[t] and won[t] < capacities[t]}
        rooms = {tail: capacities[tail] - won[tail] for tail in gains}
        bids = _bids(worths, gains, rooms, rounds.site.downlink - sum(won.values()))
        heard = yield from rounds.swap(bids)
        for tail, answer in (yield from rounds.swap(seller.sell(heard))).items():
            won[tail], prices[tail] = answer[_WON], answer[_PRICE]
    return won


def _bids(worths: Mapping[str, int], gains: Mapping[str, int], rooms: Rates, free: int) -> Payloads:
    """Fills the free downlink from the best edges, offering what leaves each as good as the next best."""
    asks = {}
    for tail in sorted(gains, key=lambda tail: -gains[tail]):
        asks[tail] = min(rooms[tail], free)
        free -= asks[tail]
    bids = {}
    for tail in filter(asks.get, asks):
        next_best = max((gains[t] for t in asks if t != tail and asks[t] < rooms[t]), default=0)
        offer = min(worths[tail], worths[tail] - next_best + worths[tail] // _INCREMENTS + 1)
        bids[tail] = {_OFFER: offer, _MORE: asks[tail]}
    return bids


class _Seller:
    def __init__(self, uplink: int) -> None:
        self._uplink = uplink
        self._offers: dict[str, int] = {}
        self._held: Rates = {}
        self._said: Payloads = {}

    def sell(self, bids: Payloads) -> Payloads:
        """Tells each bidder what it holds, and the price that it must beat to get more."""
        if not bids:
            return {}
        offers, held = self._offers, self._held
        for head, bid in bids.items():
            offers[head] = max(offers.get(head, 0), bid[_OFFER])
            held[head] = held.get(head, 0) + bid[_MORE]
        left = self._uplink
        for head in sorted(offers, key=lambda head: (-offers[head], head in bids)):
            held[head] = min(held[head], left)
            left -= held[head]
        answers = {}
        for head in offers:
            rivals = (offers[other] for other in offers if other != head and held[other])
            answer = {_WON: held[head], _PRICE: 0 if left else min(rivals, default=_SOLD_OUT)}
            if head in bids or answer != self._said[head]:
                answers[head] = self._said[head] = answer
        return answers
