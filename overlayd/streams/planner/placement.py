"""Finds parents for the hosts of one tree that need one. A host measures a few candidates first."""

import logging
from dataclasses import dataclass, field
from heapq import nlargest, nsmallest
from math import inf

from overlayd.cluster.roster import Roster
from overlayd.session.exchange import Exchange
from overlayd.streams.planner.tree import ROOT, Move, Tree
from overlayd.streams.planner.tree_view import TreeView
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
# A move takes a few round trips to begin, and the new flow may then be held back for two latencies.
MOVE_LIMIT, MOVE_ROUND_TRIPS = 5.0, 16
AVOID_FOR = 60.0
# Parents that offer this part of the best rate count as equal, and the nearest wins.
GOOD_ENOUGH = 0.8
# Each hop is a host that can fail, so a deeper parent must be nearer by this much.
HOP_PENALTY = 0.002


@dataclass
class RttSurvey:
    asked: dict[str, Measure]
    began_at: float
    ends_at: float = inf
    round_trips: dict[str, float] = field(default_factory=dict)
    # The parent that a move for gain is aimed at, even if it is full.
    goal: str | None = None


class Placement:
    def __init__(self, exchange: Exchange, roster: Roster, tree: Tree, by_rate: bool) -> None:
        """Unless `by_rate`, the nearest member with a free slot wins, as in the paper."""
        self.surveys: dict[str, RttSurvey] = {}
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

    def step(self, view: TreeView) -> tuple[bool, bool]:
        """Says whether the tree has changed, and whether there is more to do."""
        now, tree = self._exchange.now, self._tree
        self._avoided = {pair: until for pair, until in self._avoided.items() if until > now}
        has_changed = False
        for host in [host for host, move in tree.moves.items() if self._is_overdue(host, move)]:
            self._avoided[host, tree.moves.pop(host).parent] = now + AVOID_FOR
            has_changed = True
        for host, survey in list(self.surveys.items()):
            if min(survey.ends_at, self._limit(host, survey)) <= now or host not in tree.parents:
                has_changed |= self._conclude(host, self.surveys.pop(host), view)
        if has_changed:
            return True, True
        open_nodes = [node for node in view.rates if view.free_slots(node) > 0]
        room = min(sum(map(view.free_slots, open_nodes)), MAX_SURVEYS)
        seekers = self._seekers(view)
        pool = self._pool(open_nodes, view) if len(seekers) > 1 else open_nodes
        for host in seekers:
            if self.surveys and len(self.surveys) >= room:
                break
            usable = self._usable(host, pool, view)
            if len(usable) < CANDIDATES and pool is not open_nodes:
                usable = self._usable(host, open_nodes, view)
            if self._seek(host, usable, view):
                return True, True
        return False, bool(self.surveys or tree.moves)

    def aim(self, host: str, goal: str) -> None:
        """Moves the host to `goal`, if it can reach it."""
        self._survey(host, [goal]).goal = goal

    def avoids(self, host: str, node: str) -> bool:
        return (host, node) in self._avoided

    def _seekers(self, view: TreeView) -> list[str]:
        """Those with children first, since more hosts wait on them."""
        tree = self._tree

        def must_move(host: str, parent: str) -> bool:
            return view.is_cut_off(host) or (parent != ROOT and not view.is_staying(parent))

        found = [
            host
            for host, parent in tree.parents.items()
            if parent is None or (view.is_staying(host) and must_move(host, parent))
        ]
        if not (tree.moves or self.surveys):
            crowded = (node for node in view.rates if view.free_slots(node) < 0)
            found += [min(view.children[node], key=view.strength) for node in crowded]
        idle = [host for host in dict.fromkeys(found) if host not in self.surveys and host not in tree.moves]
        return sorted(idle, key=lambda host: not view.children.get(host))

    def _pool(self, open_nodes: list[str], view: TreeView) -> list[str]:
        """If each of a crowd of joiners weighed all nodes, the work would grow with the crowd's square."""
        if not self._by_rate or len(open_nodes) <= 2 * POOL:
            return open_nodes
        shallowest = sorted(open_nodes, key=view.depths.__getitem__)
        return list(dict.fromkeys([*nlargest(POOL, shallowest, key=view.offer), *shallowest[:POOL]]))

    def _usable(self, host: str, open_nodes: list[str], view: TreeView) -> list[str]:
        tree = self._tree
        parent, suspects = tree.parents[host], self._roster.members[host].suspects
        usable = [
            node
            for node in open_nodes
            if node not in (host, parent)
            and (host, node) not in self._avoided
            and tree.host(node) not in suspects
        ]
        if view.children.get(host):
            usable = [node for node in usable if not tree.is_below(node, host)]
        return [node for node in usable if not view.is_last_choice(node)] or usable

    def _seek(self, host: str, usable: list[str], view: TreeView) -> bool:
        tree, parent = self._tree, self._tree.parents[host]
        if usable and (usable != [ROOT] or parent is not None):
            self._survey(host, self._shortlist(host, usable, view))
            return False
        # With no slot to be had or to come, the publisher takes one child too many and sheds one when it can.
        is_only_crowded = parent in view.rates and not view.is_cut_off(host)
        is_last_resort = not (self.surveys or tree.moves or is_only_crowded or parent == ROOT)
        if usable or (is_last_resort and (parent is None or (host, ROOT) not in self._avoided)):
            self._attach(host, ROOT, view)
            return True
        return False

    def _shortlist(self, host: str, nodes: list[str], view: TreeView) -> list[str]:
        own = self._exchange.round_trip(host)

        def apart(node: str) -> float:
            # Hosts that are near each other are about equally far from the coordinator.
            return abs(self._exchange.round_trip(self._tree.host(node)) - own) + self._penalty(node, view)

        return nsmallest(CANDIDATES, self._best_offers(host, nodes, view, keep=3), key=apart)

    def _best_offers(self, host: str, nodes: list[str], view: TreeView, keep: int) -> list[str]:
        if not self._by_rate:
            return nodes
        if view.has_max_delay(host):
            shallowest = min(view.depths[node] for node in nodes)
            return [node for node in nodes if view.depths[node] == shallowest]
        offers = {node: min(view.offer(node), view.intake(host)) for node in nodes}
        ranked = sorted(nodes, key=lambda node: -offers[node])
        return [
            n for rank, n in enumerate(ranked) if rank < keep or offers[n] >= GOOD_ENOUGH * offers[ranked[0]]
        ]

    def _penalty(self, node: str, view: TreeView) -> float:
        return HOP_PENALTY * view.depths[node] if self._by_rate else 0.0

    def _survey(self, host: str, nodes: list[str]) -> RttSurvey:
        exchange, asked = self._exchange, {}
        for node in nodes:
            name = self._tree.host(node)
            contact = self._roster.members[name].contact
            asked[node] = Measure(name, exchange.serial(), contact.host, contact.port)
            exchange.post(host, asked[node])
        survey = self.surveys[host] = RttSurvey(asked, exchange.now)
        return survey

    def _limit(self, host: str, survey: RttSurvey) -> float:
        """Two hosts may be as far apart as either is from the coordinator, which learns that meanwhile."""
        names = [host, *(measure.host for measure in survey.asked.values())]
        return survey.began_at + SURVEY_LIMIT + 6 * max(map(self._exchange.expected_round_trip, names))

    def _is_overdue(self, host: str, move: Move) -> bool:
        names = (host, self._tree.host(move.parent))
        return self._exchange.now > move.began_at + self._exchange.stretch(
            MOVE_LIMIT, MOVE_ROUND_TRIPS, names
        )

    def _conclude(self, host: str, survey: RttSurvey, view: TreeView) -> bool:
        tree = self._tree
        for node, measure in survey.asked.items():
            self._exchange.retract(host, measure)
            if node not in survey.round_trips:
                self._avoided[host, node] = self._exchange.now + AVOID_FOR
        if host not in tree.parents:
            return False
        parent = tree.parents[host]
        is_content = parent in view.rates and view.free_slots(parent) >= 0 and not view.is_cut_off(host)
        answered = [
            node
            for node in survey.round_trips
            if node in view.rates and node != parent and not tree.is_below(node, host)
        ]
        nodes = [n for n in answered if n == survey.goal or (view.free_slots(n) > 0 and not is_content)]
        if not nodes:
            return False
        nodes = self._best_offers(host, nodes, view, keep=1)
        best = min(nodes, key=lambda node: survey.round_trips.get(node, inf) + self._penalty(node, view))
        self._attach(host, best, view)
        return True

    def _attach(self, host: str, parent: str, view: TreeView) -> None:
        tree = self._tree
        former = tree.parents[host]
        log.info("stream %s: %s is to be fed by %s", tree.stream, host, tree.host(parent))
        view.note_child(parent, former)
        if former is None:
            tree.parents[host] = parent
        else:
            tree.moves[host] = Move(parent, self._exchange.now)
