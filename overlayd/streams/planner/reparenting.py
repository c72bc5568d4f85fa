"""Picks the one move that the reported prices show to be worth most. Rates are in Mbit/s."""

from collections.abc import Callable, Mapping
from heapq import nlargest
from itertools import filterfalse
from math import inf, log
from typing import NamedTuple

from overlayd.streams.planner.tree import ROOT
from overlayd.streams.planner.tree_view import TreeView
from overlayd.wire.messages import Usage

# A move must promise this factor in rate, after what it takes from others.
CLEAR_GAIN = 1.25
# A host takes the place of one nearer the publisher only with this many times its strength.
STRONGER = 2.0
PARENTS_CONSIDERED = 8
# Prices that make up less than this part of what a flow pays are noise.
_NOISE = 0.05


class UplinkUse(NamedTuple):
    load: float = 0.0
    spending: float = 0.0


def spending(usage: Usage) -> float:
    """What the flow pays in all. With log utilities it is the weight of the receivers that it limits."""
    return usage.rate * (usage.price + usage.relay_price)


def is_held_by_links(usage: Usage) -> bool:
    return usage.price > _NOISE * usage.relay_price


class Reparenting:
    def __init__(
        self,
        view: TreeView,
        usages: Mapping[str, Usage],
        uplinks: Mapping[str, UplinkUse],
        is_allowed: Callable[[str, str], bool],
    ) -> None:
        """`usages` has each host's inbound flow, parents first."""
        self._view = view
        self._tree = view.tree
        self._usages = usages
        self._uplinks = uplinks
        self._is_allowed = is_allowed
        # Hosts that a capacity holds back, on their own flow or above it; not those that have all there is.
        self._held: dict[str, Usage] = {}
        for host, usage in usages.items():
            is_held = is_held_by_links(usage) or self._tree.parents[host] in self._held
            if usage.rate and spending(usage) and is_held:
                self._held[host] = usage

    def best_move(self) -> tuple[str, str] | None:
        """A host and its new parent."""
        return self._into_free_slot() or self._into_weak_hosts_place()

    def _feed(self, node: str) -> float:
        return inf if node == ROOT else self._usages[node].rate

    def _is_possible(self, host: str, parent: str) -> bool:
        tree = self._tree
        if self._view.is_last_choice(parent):
            return False
        return (
            parent != tree.parents[host]
            and self._is_allowed(host, parent)
            and not tree.is_below(parent, host)
        )

    def _into_free_slot(self) -> tuple[str, str] | None:
        view = self._view

        def promise(node: str) -> float:
            use = self._uplinks.get(self._tree.host(node), UplinkUse())
            siblings = len(view.children.get(node, ()))
            return min(
                self._feed(node), max(view.uplink(node) - use.load, view.uplink(node) / (siblings + 1))
            )

        open_nodes = (node for node in view.rates if view.free_slots(node) > 0)
        gains = [
            (gain, host, parent)
            for parent in nlargest(PARENTS_CONSIDERED, open_nodes, promise)
            for host, usage in self._held.items()
            if (gain := self._gain(host, usage, parent)) > spending(usage) * log(CLEAR_GAIN)
        ]
        return next(
            ((host, p) for _, host, p in sorted(gains, reverse=True) if self._is_possible(host, p)), None
        )

    def _gain(self, host: str, usage: Usage, parent: str) -> float:
        """The utility that the host's subtree would gain, less what its new siblings would lose."""
        weight, uplink = spending(usage), self._view.uplink(parent)
        use = self._uplinks.get(self._tree.host(parent), UplinkUse())
        affordable = max(uplink - use.load, uplink * weight / (use.spending + weight))
        rate = min(affordable, self._feed(parent), self._view.intake(host))
        if rate <= usage.rate:
            return 0.0
        squeeze = use.load / max(uplink - rate, 1e-30) if use.load + rate > uplink else 1.0
        return weight * log(rate / usage.rate) - (use.spending * log(squeeze) if use.load else 0.0)

    def _into_weak_hosts_place(self) -> tuple[str, str] | None:
        """A strong host joins a full parent, which then sheds its weakest child. Nearest the root first."""
        view = self._view
        relays = (host for host in self._held if view.free_slots(host) > 0 or view.children.get(host))
        strong = nlargest(PARENTS_CONSIDERED, filterfalse(view.is_last_choice, relays), view.strength)
        for parent in view.rates:
            children = view.children.get(parent)
            if not children or view.free_slots(parent):
                continue
            weak = min(children, key=view.strength)
            rate = min(self._feed(parent), view.uplink(parent) / len(children))
            # A host wastes its place if it cannot take that rate, or pass it on to two children.
            if view.uplink(weak) >= 2 * rate and view.intake(weak) >= rate:
                continue
            for host in strong:
                is_stronger = view.strength(host) > STRONGER * view.strength(weak) * (1 - _NOISE)
                would_gain = min(rate, view.intake(host)) > CLEAR_GAIN * self._feed(host)
                is_deeper = view.depths[host] > view.depths[weak]
                if is_stronger and would_gain and is_deeper and self._is_possible(host, parent):
                    return host, parent
        return None
