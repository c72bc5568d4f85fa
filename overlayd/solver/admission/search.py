"""A seeded global search for topics' rates and admissions, which together are not a convex problem.

A few topics that compete for the same resources are taken at a time, with all other rates held. Their
rates are found by differential evolution, and consumers are admitted greedily at each candidate. So the
work grows with the number of topics times the number of classes that each competes with.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from overlayd.solver.admission.greedy import SLOP, Admission
from overlayd.solver.admission.topic_arrays import Choice, Indices, TopicArrays
from overlayd.solver.program.queues import Vector

# What other traffic loses to each row of loads on the topics' resources; infinite if they are too much.
Loss = Callable[[Vector], Vector]

_IDLE_SWEEPS = 3
_MAX_TOPICS = 12
_MAX_CAPS = 12
_ISLANDS = 3
_ISLAND_SIZE = 24
_GENERATIONS = 120
# Evolution ends sooner if, in so many generations, no island's best has gained this part.
_PATIENCE, _STILL = 15, 1e-6
# Genes reach past 0 and 1, so that the ends of a range are likely to be tried. Below `_OFF` a topic is off.
_LEAST_GENE, _OFF, _MOST_GENE = -0.25, -0.12, 1.1
# Greedy admission can be well off for a class with fewer consumers than this, or with room for fewer.
_FEW = 30
_WORTHWHILE = 1e-5


def improve(
    arrays: TopicArrays, choice: Choice, externality: Loss | None, random: np.random.Generator, sweeps: int
) -> Choice:
    """A choice that is at least as good. It ends early once sweeps over all topics stop paying."""
    idle = 0
    if len(arrays.topics) > _MAX_TOPICS and not choice.rates.any():
        choice = _even_start(arrays, choice, externality)
    for sweep in range(sweeps):
        gained = worth = 0.0
        for topics in _groups(arrays, random):
            part = _Neighbourhood(arrays, choice, externality, topics, random if sweep % 2 else None)
            found, score = part.decode(_evolve(part, random))
            if score > part.present_score:
                choice, gained = found, gained + score - part.present_score
            worth += abs(part.present_score)
        idle = 0 if gained > _WORTHWHILE * worth else idle + 1
        if idle == _IDLE_SWEEPS:
            break
    return choice


def _even_start(arrays: TopicArrays, nothing: Choice, externality: Loss | None) -> Choice:
    """All topics at the same point of their ranges. Otherwise the first few searched would take it all."""
    count = len(arrays.topics)
    whole = _Neighbourhood(arrays, nothing, externality, np.arange(count), None)
    found = (whole.decode(np.full(count, gene)) for gene in np.linspace(0.0, 1.0, 11))
    choice, score = max(found, key=lambda pair: pair[1])
    return choice if score > whole.present_score else nothing


def _groups(arrays: TopicArrays, random: np.random.Generator) -> Iterator[Indices]:
    """Every topic at least once, each with rivals. Topics that share more resources meet more often."""
    classes = arrays.classes
    homes = sparse.csr_array((np.ones(len(classes.topic)), (classes.topic, classes.host)), arrays.tolls.shape)
    touches = (homes + arrays.tolls).sign()
    is_due = np.ones(len(arrays.topics), dtype=bool)
    for first in random.permutation(len(is_due)):
        if not is_due[first]:
            continue
        group = [first]
        while len(group) < _MAX_TOPICS:
            ties = touches @ touches[group].sum(axis=0) * (1 + 3 * is_due)
            ties[group] = 0
            if not ties.any():
                break
            group.append(random.choice(len(ties), p=ties / ties.sum()))
        is_due[group] = False
        yield np.array(group)


class _Neighbourhood:
    """The choices that differ from one in some topics' rates, and in who is admitted where those run.

    A candidate has a gene for each rate. Given `random`, more genes cap the counts of some small classes.
    """

    def __init__(
        self,
        arrays: TopicArrays,
        choice: Choice,
        externality: Loss | None,
        topics: Indices,
        random: np.random.Generator | None,
    ) -> None:
        self._arrays, self._choice, self._externality, self._topics = arrays, choice, externality, topics
        every = arrays.classes
        tolls = arrays.tolls[topics]
        self._resources = np.union1d(every.host[np.isin(every.topic, topics)], tolls.indices)
        self._members = np.flatnonzero(np.isin(every.host, self._resources))
        self._classes = classes = every.subset(self._members)
        self._admission = Admission(classes)
        self._hosts = np.searchsorted(self._resources, self._admission.hosts)
        self._tolls = tolls[:, self._resources].toarray()
        held = choice.rates.copy()
        held[topics] = 0.0
        self._held_loads = held @ arrays.tolls
        self._held_rates = held[classes.topic]
        self._room = (arrays.capacities - self._held_loads)[self._resources]
        self._is_free = classes.topic[:, None] == topics
        self._lowest = arrays.lowest[topics]
        self._span = np.log(arrays.highest[topics] / self._lowest)
        self._capped = self._small_classes(random) if random else np.zeros(0, dtype=np.intp)

        rates = choice.rates[classes.topic]
        worth = choice.counts[self._members] @ classes.worth(np.where(rates > 0, rates, 1.0))
        self.present_score = float(worth - self._loss(choice.rates[None, topics])[0])

    def present_genes(self) -> Vector:
        rates = self._choice.rates[self._topics]
        genes = np.log(np.maximum(rates, self._lowest) / self._lowest) / np.maximum(self._span, 1e-300)
        return np.concatenate([np.where(rates > 0, genes, _LEAST_GENE), np.ones(len(self._capped))])

    def scores(self, genes: Vector) -> Vector:
        return self._evaluate(genes)[2]

    def decode(self, genes: Vector) -> tuple[Choice, float]:
        (free,), (admitted,), (score,) = self._evaluate(genes[None])
        rates, counts = self._choice.rates.copy(), self._choice.counts.copy()
        rates[self._topics], counts[self._members] = free, admitted
        rates[np.bincount(self._arrays.classes.topic, counts, len(rates)) == 0] = 0.0
        return Choice(rates, counts), float(score)

    def _evaluate(self, genes: Vector) -> tuple[Vector, Vector, Vector]:
        rates = self._rates(genes[:, : len(self._topics)])
        room = self._room - rates @ self._tolls
        sizes = np.tile(self._classes.size, (len(genes), 1))
        # Half of a cap's range leaves its class alone.
        parts = np.clip(2 * genes[:, len(self._topics) :], 0.0, 1.0)
        sizes[:, self._capped] = np.ceil(sizes[:, self._capped] * parts)
        by_class = self._held_rates + rates @ self._is_free.T
        counts, worth = self._admission.admit(by_class, sizes, room[:, self._hosts])
        fits = np.all(room >= -SLOP * self._arrays.capacities[self._resources], axis=1)
        return rates, counts, np.where(fits, worth - self._loss(rates), -np.inf)

    def _rates(self, genes: Vector) -> Vector:
        """Rates that overfill a link are cut until they just fill it, which is often where the best lie."""
        floors = self._lowest * (genes > _OFF)
        above = floors * np.expm1(self._span * np.clip(genes, 0.0, 1.0))
        left = np.maximum(self._room - floors @ self._tolls, 0.0)
        wanted = above @ self._tolls
        cuts = np.divide(left, wanted, out=np.ones_like(left), where=wanted > left)
        rates: Vector = floors + above * np.where(self._tolls > 0, cuts[:, None, :], 1.0).min(axis=2)
        return rates

    def _loss(self, rates: Vector) -> Vector:
        if self._externality is None:
            return np.zeros(len(rates))
        loads = np.tile(self._held_loads, (len(rates), 1))
        loads[:, self._resources] += rates @ self._tolls
        return self._externality(loads)

    def _small_classes(self, random: np.random.Generator) -> Indices:
        classes, arrays = self._classes, self._arrays
        rates = np.maximum(self._choice.rates, arrays.lowest)[classes.topic]
        is_bulky = _FEW * (classes.cost + classes.entry) * rates > arrays.capacities[classes.host]
        return random.permutation(np.flatnonzero(is_bulky | (classes.size < _FEW)))[:_MAX_CAPS]


def _evolve(part: _Neighbourhood, random: np.random.Generator) -> Vector:
    """The best genes found on a few islands that never mix. One of them starts with the present choice."""
    present = part.present_genes()
    count = _ISLANDS * _ISLAND_SIZE
    shape, island = (count, len(present)), np.arange(count) // _ISLAND_SIZE * _ISLAND_SIZE
    genes = random.uniform(_LEAST_GENE, _MOST_GENE, shape)
    genes[0] = present
    scores = part.scores(genes)
    peaks = np.full(_ISLANDS, -np.inf)
    for generation in range(_GENERATIONS):
        if generation % _PATIENCE == 0:
            before, peaks = peaks, scores.reshape(_ISLANDS, -1).max(axis=1)
            if np.all(np.isfinite(before) & np.isclose(peaks, before, rtol=_STILL, atol=0.0)):
                break
        ranked = np.argsort(-scores.reshape(_ISLANDS, -1), axis=1, kind="stable").ravel()
        leader = island + ranked[island + random.integers(_ISLAND_SIZE // 4, size=count)]
        one, other = island + random.integers(_ISLAND_SIZE, size=(2, count))
        step = random.uniform(0.4, 1.0, (count, 1)) * (genes[leader] - genes + genes[one] - genes[other])
        is_changed = random.random(shape) < random.choice([0.3, 0.9, 1.0], (count, 1))
        trials = np.clip(genes + step * is_changed, _LEAST_GENE, _MOST_GENE)
        # A gene on which an island has agreed could otherwise never change again.
        is_new = random.random(shape) < 0.1 / len(present)
        trials = np.where(is_new, random.uniform(_LEAST_GENE, _MOST_GENE, shape), trials)
        reached = part.scores(trials)
        is_kept = reached >= scores
        genes[is_kept], scores[is_kept] = trials[is_kept], reached[is_kept]
    best: Vector = genes[np.argmax(scores)]
    return best
