"""Topics together with the other traffic: a search picks whom to admit, and a convex solution sets rates."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from overlayd.config.degradation import Bound
from overlayd.config.scenario.topics import Topic
from overlayd.solver.admission.search import improve
from overlayd.solver.admission.topic_arrays import Choice, TopicArrays
from overlayd.solver.blocks.topics import Service, Topics, tolls_of, topic_utility
from overlayd.solver.convex import Figures, Prices, Traffic, optimise
from overlayd.solver.externality import MARGIN, Externality, Stake, Standing
from overlayd.solver.program.residuals import Residuals

_FULL_SEARCH = 12
# The loss to other traffic is only estimated, so searches are also made as if it were larger or smaller.
_SHARED_SEARCHES = ((1.0, 4), (0.0, 2), (1.0, 2), (0.3, 2), (3.0, 2), (1.0, 2), (1.0, _FULL_SEARCH))


class Rival(Traffic, Protocol):
    """Traffic whose problem is convex. The methods speak of what it last settled on."""

    def utility(self) -> float: ...

    def stakes(self) -> Iterable[tuple[str, Stake]]: ...

    def reserved(self) -> Iterable[tuple[str, float]]:
        """Its `needs`, and whatever else it cannot be sure to do without."""


class Outcome(NamedTuple):
    utility: float
    services: dict[str, Service]
    prices: Prices


def optimise_with_topics(
    rivals: Sequence[Rival],
    topics: Mapping[str, Topic],
    capacities: Figures,
    bounds: Sequence[Bound],
    seed: int,
) -> Outcome:
    """The best that was found, at which the rivals are left settled. Every topic has a class."""
    residuals = Residuals(capacities, (need for rival in rivals for need in rival.reserved()), bounds)
    arrays = TopicArrays(
        topics, {**capacities, **{name: (1 - MARGIN) * left for name, left in residuals.spare.items()}}
    )
    is_shared = any(link in residuals.spare for topic in topics.values() for link in tolls_of(topic))
    random = np.random.default_rng(seed)

    def settle(choice: Choice) -> tuple[Outcome, Choice, Standing]:
        block = Topics(topics, arrays.admitted(choice), capacities)
        prices = optimise([*rivals, block], capacities, bounds)
        utility = sum(rival.utility() for rival in rivals)
        utility += sum(topic_utility(topics[name], service) for name, service in block.services.items())
        rates = np.array([service.rate for service in block.services.values()])
        loads = dict(zip(arrays.resources, (rates @ arrays.tolls).tolist(), strict=True))
        standing = Standing(_stakes(rivals), loads, prices.resources)
        return Outcome(utility, block.services, prices), Choice(rates, choice.counts), standing

    if not is_shared:
        return settle(improve(arrays, arrays.nothing(), None, random, _FULL_SEARCH))[0]
    best = latest = settle(arrays.nothing())
    for scale, sweeps in _SHARED_SEARCHES:
        # A search at the true scale follows up the latest lead, but the last one returns to the best.
        _, choice, standing = latest if scale == 1 and sweeps < _FULL_SEARCH else best
        externality = Externality(arrays.resources, capacities, residuals, standing, scale)
        latest = settle(improve(arrays, choice, externality, random, sweeps))
        best = max(best, latest, key=lambda found: found[0].utility)
    return (best if best is latest else settle(best[1]))[0]


def _stakes(rivals: Sequence[Rival]) -> dict[str, Stake]:
    total: dict[str, Stake] = defaultdict(lambda: Stake(0.0, 0.0))
    for rival in rivals:
        for name, (load, worth) in rival.stakes():
            total[name] = Stake(total[name].load + load, total[name].worth + worth)
    return dict(total)
