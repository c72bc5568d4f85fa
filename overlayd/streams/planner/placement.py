"""Finds parents for the hosts of one tree that need one. A host measures a few candidates first."""

import logging
from dataclasses import dataclass, field
from heapq import nlargest, nsmallest
from math import inf

from overlayd.cluster.roster import Roster
from overlayd.session.exchange import Exchange
from overlayd.streams.planner.tree import ROOT, Move, Tree
from overlayd.streams.planner.tree_view import Outlook
from overlayd.wire.messages import Distance, Measure

log = logging.getLogger(__name__)

CANDIDATES = 12
MAX_SURVEYS = 64
# In a large tree, candidates are drawn from so many of the best offers, and as many of the shallowest nodes.
POOL = 64
# Once one candidate has answered, those that take much longer are too far away to matter.
LEAST_SURVEY = 0.12
SURVEY_STRETCH = 2.5
SURVEY_LIMIT = 0.45
MOVE_LIMIT = 5.0
AVOID_FOR = 60.0
# Parents that offer this part of the best rate count as equal, and the nearest wins.
GOOD_ENOUGH = 0.8
# Each hop is a host that can fail, so a deeper parent must be nearer by this much.
HOP_PENALTY = 0.002


@dataclass
class Survey:
    asked: dict[str, Measure]
    began_at: float
    ends_at: float
    round_trips: dict[str, float] = field(default_factory=dict)
    # The parent that a move for gain is aimed at, even if it is full.
    goal: str | None = None


class Placement:
    def __init__(self, exchange: Exchange, roster: Roster, tree: Tree, by_rate: bool) -> None:
        """Unless `by_rate`, the nearest member with a free slot wins, as in the paper."""
        self.surveys: dict[str, Survey] = {}
        self._exchange = exchange
        self._roster = roster
        self._tree = tree
        self._by_rate = by_rate
        # Until when a host is not offered a parent that it could not reach.
        self._avoided: dict[tuple[str, str], float] = {}

    def note_distance(self, host: str, distance: Distance) -> None:
        survey, node = self.surveys.get(host), self._tree.node(distance.host)
        if survey is not None and node in survey.asked and survey.asked[node].round <= distance.round:
            survey.round_trips[node] = distance.round_trip
            took = self._exchange.now - survey.began_at
            is_complete = len(survey.round_trips) == len(survey.asked)
            enough = took if is_complete else max(LEAST_SURVEY, SURVEY_STRETCH * took)
            survey.ends_at = min(survey.ends_at, survey.began_at + enough)

    def step(self, outlook: Outlook) -> tuple[bool, bool]:
        """Says whether the tree has changed, and whether there is more to do."""
        now, tree = self._exchange.now, self._tree
        self._avoided = {pair: until for pair, until in self._avoided.items() if until > now}
        has_changed = False
        for host in [host for host, move in tree.moves.items() if now > move.began_at + MOVE_LIMIT]:
            self._avoided[host, tree.moves.pop(host).parent] = now + AVOID_FOR
            has_changed = True
        for host, survey in list(self.surveys.items()):
            if survey.ends_at <= now or host not in tree.parents:
                has_changed |= self._conclude(host, self.surveys.pop(host), outlook)
        if has_changed:
            return True, True
        open_nodes = [node for node in outlook.rates if outlook.free_slots(node) > 0]
        room = min(sum(map(outlook.free_slots, open_nodes)), MAX_SURVEYS)
        seekers = self._seekers(outlook)
        pool = self._pool(open_nodes, outlook) if len(seekers) > 1 else open_nodes
        for host in seekers:
            if self.surveys and len(self.surveys) >= room:
                break
            usable = self._usable(host, pool, outlook)
            if len(usable) < CANDIDATES and pool is not open_nodes:
                usable = self._usable(host, open_nodes, outlook)
            if self._seek(host, usable, outlook):
                return True, True
        return False, bool(self.surveys or tree.moves)

    def aim(self, host: str, goal: str) -> None:
        """Moves the host to `goal`, if it can reach it."""
        self._survey(host, [goal]).goal = goal

    def avoids(self, host: str, node: str) -> bool:
        return (host, node) in self._avoided

    def _seekers(self, outlook: Outlook) -> list[str]:
        """Those with children first, since more hosts wait on them."""
        tree = self._tree

        def must_move(host: str, parent: str) -> bool:
            return outlook.is_cut_off(host) or (parent != ROOT and not outlook.is_staying(parent))

        found = [
            host
            for host, parent in tree.parents.items()
            if parent is None or (outlook.is_staying(host) and must_move(host, parent))
        ]
        if not (tree.moves or self.surveys):
            crowded = (node for node in outlook.rates if outlook.free_slots(node) < 0)
            found += [min(outlook.children[node], key=outlook.strength) for node in crowded]
        idle = [host for host in dict.fromkeys(found) if host not in self.surveys and host not in tree.moves]
        return sorted(idle, key=lambda host: not outlook.children.get(host))

    def _pool(self, open_nodes: list[str], outlook: Outlook) -> list[str]:
        """If each of a crowd of joiners weighed all nodes, the work would grow with the crowd's square."""
        if not self._by_rate or len(open_nodes) <= 2 * POOL:
            return open_nodes
        shallowest = sorted(open_nodes, key=outlook.depths.__getitem__)
        return list(dict.fromkeys([*nlargest(POOL, shallowest, key=outlook.offer), *shallowest[:POOL]]))

    def _usable(self, host: str, open_nodes: list[str], outlook: Outlook) -> list[str]:
        tree = self._tree
        parent, suspects = tree.parents[host], self._roster.members[host].suspects
        usable = [
            node
            for node in open_nodes
            if node not in (host, parent)
            and (host, node) not in self._avoided
            and tree.host(node) not in suspects
        ]
        if outlook.children.get(host):
            usable = [node for node in usable if not tree.is_below(node, host)]
        return [node for node in usable if not outlook.is_last_choice(node)] or usable

    def _seek(self, host: str, usable: list[str], outlook: Outlook) -> bool:
        tree, parent = self._tree, self._tree.parents[host]
        if usable and (usable != [ROOT] or parent is not None):
            self._survey(host, self._shortlist(host, usable, outlook))
            return False
        # With no slot to be had or to come, the publisher takes one child too many and sheds one when it can.
        is_only_crowded = parent in outlook.rates and not outlook.is_cut_off(host)
        is_last_resort = not (self.surveys or tree.moves or is_only_crowded or parent == ROOT)
        if usable or (is_last_resort and (parent is None or (host, ROOT) not in self._avoided)):
            self._attach(host, ROOT, outlook)
            return True
        return False

    def _shortlist(self, host: str, nodes: list[str], outlook: Outlook) -> list[str]:
        own = self._exchange.round_trip(host)

        def apart(node: str) -> float:
            # Hosts that are near each other are about equally far from the coordinator.
            return abs(self._exchange.round_trip(self._tree.host(node)) - own) + self._penalty(node, outlook)

        return nsmallest(CANDIDATES, self._best_offers(host, nodes, outlook, keep=3), key=apart)

    def _best_offers(self, host: str, nodes: list[str], outlook: Outlook, keep: int) -> list[str]:
        if not self._by_rate:
            return nodes
        if outlook.has_max_delay(host):
            shallowest = min(outlook.depths[node] for node in nodes)
            return [node for node in nodes if outlook.depths[node] == shallowest]
        offers = {node: min(outlook.offer(node), outlook.intake(host)) for node in nodes}
        ranked = sorted(nodes, key=lambda node: -offers[node])
        return [
            n for rank, n in enumerate(ranked) if rank < keep or offers[n] >= GOOD_ENOUGH * offers[ranked[0]]
        ]

    def _penalty(self, node: str, outlook: Outlook) -> float:
        return HOP_PENALTY * outlook.depths[node] if self._by_rate else 0.0

    def _survey(self, host: str, nodes: list[str]) -> Survey:
        exchange, asked = self._exchange, {}
        for node in nodes:
            name = self._tree.host(node)
            contact = self._roster.members[name].contact
            asked[node] = Measure(name, exchange.serial(), contact.host, contact.port)
            exchange.post(host, asked[node])
        # A host that is far from the coordinator is far from others too.
        limit = SURVEY_LIMIT + 6 * exchange.round_trip(host)
        survey = self.surveys[host] = Survey(asked, exchange.now, exchange.now + limit)
        return survey

    def _conclude(self, host: str, survey: Survey, outlook: Outlook) -> bool:
        tree = self._tree
        for node, measure in survey.asked.items():
            self._exchange.retract(host, measure)
            if node not in survey.round_trips:
                self._avoided[host, node] = self._exchange.now + AVOID_FOR
        if host not in tree.parents:
            return False
        parent = tree.parents[host]
        is_content = (
            parent in outlook.rates and outlook.free_slots(parent) >= 0 and not outlook.is_cut_off(host)
        )
        answered = [
            node
            for node in survey.round_trips
            if node in outlook.rates and node != parent and not tree.is_below(node, host)
        ]
        nodes = [n for n in answered if n == survey.goal or (outlook.free_slots(n) > 0 and not is_content)]
        if not nodes:
            return False
        nodes = self._best_offers(host, nodes, outlook, keep=1)
        best = min(nodes, key=lambda node: survey.round_trips.get(node, inf) + self._penalty(node, outlook))
        self._attach(host, best, outlook)
        return True

    def _attach(self, host: str, parent: str, outlook: Outlook) -> None:
        tree = self._tree
        former = tree.parents[host]
        log.info("stream %s: %s is to be fed by %s", tree.stream, host, tree.host(parent))
        outlook.note_child(parent, former)
        if former is None:
            tree.parents[host] = parent
        else:
            tree.moves[host] = Move(parent, self._exchange.now)
