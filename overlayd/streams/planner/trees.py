"""The trees of all streams: who publishes each, who is in it, and when it may be reshaped."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial
from math import inf

from overlayd.cluster.roster import Roster
from overlayd.session.exchange import Exchange
from overlayd.streams.planner.observed_limits import ObservedLimits
from overlayd.streams.planner.placement import Placement
from overlayd.streams.planner.reparenting import Reparenting, UplinkUse, spending
from overlayd.streams.planner.tree import ROOT, Tree, subscription
from overlayd.streams.planner.tree_view import TreeView
from overlayd.wire.messages import Distance, Fed, Usage

STEP_GAP = 0.01
STEP_GAP_PER_MEMBER = 0.00005
IDLE_GAP = 0.5
# Prices get this long after any change to settle and be reported.
CALM, CALM_ROUND_TRIPS = 1.5, 10
# A host that has been moved for gain stays put this long, and twice as long each further time.
FIRST_REST = 5.0
LONGEST_REST = 600.0


class StreamTrees:
    def __init__(self, exchange: Exchange, roster: Roster, by_rate: bool, reserved: frozenset[str]) -> None:
        """`reserved` are names that no stream may have."""
        self.trees: dict[str, Tree] = {}
        self.reserved = reserved
        self.deadline = inf
        self.moves_for_gain = 0
        self._exchange = exchange
        self._roster = roster
        self.by_rate = by_rate
        self._placements: dict[str, Placement] = {}
        self._stepped_at = self._changed_at = -inf
        self._has_changed = False
        # Where hosts said they were fed from before this coordinator had placed them.
        self._hints: dict[tuple[str, str], str] = {}
        # Until the first plan the trees are a snapshot's, which may be a moment out of date.
        self._is_provisional = True
        self.observed_limits = ObservedLimits()
        self._rests: dict[tuple[str, str], tuple[float, float]] = {}

    def change_rules(self, by_rate: bool, reserved: frozenset[str]) -> None:
        if by_rate != self.by_rate:
            self._placements.clear()
        self.by_rate, self.reserved = by_rate, reserved

    def wake(self) -> None:
        gap = STEP_GAP + STEP_GAP_PER_MEMBER * len(self._roster.members)
        self.deadline = min(self.deadline, max(self._exchange.now, self._stepped_at + gap))

    def receive(self, host: str, message: Distance | Fed) -> None:
        if isinstance(message, Distance):
            for placement in self._placements.values():
                placement.note_distance(host, message)
        elif (tree := self.trees.get(message.stream)) and host in tree.parents and not self._is_provisional:
            move = tree.moves.get(host)
            if move is not None and tree.host(move.parent) == message.sender:
                tree.parents[host] = tree.moves.pop(host).parent
                self._has_changed = True
        elif message.stream in self._roster.members[host].profile.subscribe:
            self._hints[message.stream, host] = message.sender
        self.wake()

    def step(self, capacities: Mapping[str, float]) -> bool:
        """Says whether any tree has changed."""
        now = self._stepped_at = self._exchange.now
        has_changed, is_busy = self.follow_profiles(), False
        live = [tree for tree in self.trees.values() if tree.publisher is not None]
        fan_out = Counter(tree.host(parent) for tree in live for parent, _ in tree.edges())
        capacities = self.observed_limits.narrow(capacities, live, self._roster.members)
        views = [TreeView(tree, self._roster.members, capacities, fan_out) for tree in live]
        for view in views:
            changed, busy = self._placement(view.tree).step(view)
            has_changed, is_busy = has_changed or changed, is_busy or busy
        if has_changed or is_busy:
            self._changed_at = now
        elif self.by_rate and now >= self._changed_at + self._exchange.stretch(CALM, CALM_ROUND_TRIPS):
            is_busy = self._improve(views)
        self.deadline = now + IDLE_GAP if live else inf
        if is_busy:
            self.wake()
        return has_changed

    def follow_profiles(self) -> bool:
        """Brings the trees in line with who is here and what they want. Says whether any has changed."""
        has_changed, self._has_changed = self._has_changed, False
        publishers, subscribers = defaultdict(list), defaultdict(list)
        for host, member in self._roster.members.items():
            if not member.profile.leaving:
                for name in member.profile.publish:
                    publishers[name].append(host)
                for name in filter(partial(subscription, member), member.profile.subscribe):
                    subscribers[name].append(host)
        for name in dict.fromkeys([*self.trees, *publishers, *subscribers]):
            if name in self.reserved:
                self.trees.pop(name, None)
                continue
            tree = self.trees.setdefault(name, Tree(name))
            before = (tree.publisher, dict(tree.parents))
            self._follow(tree, publishers[name], subscribers[name])
            has_changed |= before != (tree.publisher, tree.parents)
            if tree.publisher is None and not tree.parents:
                del self.trees[name]
                self._placements.pop(name, None)
        self._hints.clear()
        self._is_provisional = False
        return has_changed

    def _follow(self, tree: Tree, publishers: list[str], subscribers: list[str]) -> None:
        if tree.publisher not in publishers:
            tree.publisher = publishers[0] if publishers else None
            tree.moves.clear()
            self._placements.pop(tree.stream, None)
        if tree.publisher in tree.parents:
            tree.remove(tree.publisher, heir=ROOT)
        staying = set(subscribers)
        needed = {*tree.parents.values(), *(move.parent for move in tree.moves.values())}
        for host in [host for host in tree.parents if host not in staying]:
            # A relay that has unsubscribed carries on until its children have moved.
            is_relaying = host in needed and tree.publisher is not None and tree.parents[host] is not None
            if host not in self._roster.members or not is_relaying:
                tree.remove(host)
                self._rests.pop((tree.stream, host), None)
        newcomers = [host for host in subscribers if host not in tree.parents and host != tree.publisher]
        tree.parents.update(dict.fromkeys(newcomers))
        for host in list(tree.parents) if self._is_provisional else newcomers:
            node = tree.node(self._hints.get((tree.stream, host), host))
            if (node == ROOT or node in tree.parents) and not tree.is_below(node, host):
                tree.parents[host] = node

    def _placement(self, tree: Tree) -> Placement:
        if tree.stream not in self._placements:
            self._placements[tree.stream] = Placement(self._exchange, self._roster, tree, self.by_rate)
        return self._placements[tree.stream]

    def _improve(self, views: list[TreeView]) -> bool:
        """Starts one move at most, over all streams, since they share uplinks."""
        members = self._roster.members
        uplinks = {
            host: UplinkUse(
                sum(u.rate for u in member.usages.values()), sum(map(spending, member.usages.values()))
            )
            for host, member in members.items()
            if member.usages
        }
        for view in views:
            tree, usages = view.tree, self._usages(view.tree)
            if usages is None or len(view.rates) <= len(usages):
                continue
            if move := Reparenting(view, usages, uplinks, partial(self._may_move, tree)).best_move():
                _, rest = self._rests.get((tree.stream, move[0]), (0.0, FIRST_REST / 2))
                rest = min(2 * rest, LONGEST_REST)
                self._rests[tree.stream, move[0]] = (self._exchange.now + rest, rest)
                self._placement(tree).aim(*move)
                self.moves_for_gain += 1
                return True
        return False

    def _usages(self, tree: Tree) -> dict[str, Usage] | None:
        """None until every flow has been reported."""
        usages = {}
        for parent, child in tree.edges():
            usage = self._roster.members[tree.host(parent)].usages.get(tree.flow(parent, child))
            if usage is None:
                return None
            usages[child] = usage
        return usages

    def _may_move(self, tree: Tree, host: str, parent: str) -> bool:
        rests_until, _ = self._rests.get((tree.stream, host), (-inf, 0.0))
        if self._exchange.now < rests_until or self._placement(tree).avoids(host, parent):
            return False
        # A better rate is no gain if the longer way breaks a bound.
        requests = ((node, subscription(self._roster.members[node], tree.stream)) for node in tree.parents)
        return not any(asked and asked.max_delay and tree.is_below(node, host) for node, asked in requests)
