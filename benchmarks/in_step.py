"""Runs the hosts' programs of the published mesh algorithms in step, with no network between them."""

from collections.abc import Generator, Mapping

from overlayd.config.scenario.schema import Scenario
from overlayd.meshes.pricing.classic.rounds import UNLIMITED, Payloads, Result, Rounds, Site, Steps


def steps_of(scenario: Scenario) -> dict[str, Rounds]:
    """Each host's view of the scenario's only mesh."""
    (spec,), steps = scenario.meshes.values(), {}
    for host in spec.hosts:
        out = {e.receiver: int(e.capacity or UNLIMITED) for e in spec.live_edges() if e.sender == host}
        costs = {e.sender: e.cost for e in spec.live_edges() if e.receiver == host}
        limits = [int(scenario.capacities.get(f"{side}link:{host}", UNLIMITED)) for side in ("up", "down")]
        near = tuple(sorted({*out, *costs}))
        steps[host] = Rounds(
            Site(host, host == spec.source, spec.rate and int(spec.rate), near, out, costs, *limits)
        )
    return steps


def pulses(
    steps: Mapping[str, Rounds], programs: Mapping[str, Steps[Result]]
) -> Generator[None, None, dict[str, Result]]:
    """Yields after each pulse. Returns what the programs return, which all must do in the same pulse."""
    heard: dict[str, Payloads | None] = dict.fromkeys(steps)
    while True:
        said, results = {}, {}
        for host, running in programs.items():
            try:
                said[host] = running.send(heard[host])
            except StopIteration as end:
                results[host] = end.value
        if results:
            assert not said
            return results
        busy = {host: step.busy_at for host, step in steps.items()}
        for host, step in steps.items():
            heard[host] = {near: said[near][host] for near in step.site.neighbours if said[near].get(host)}
            step.busy_at = max(busy[near] for near in (host, *step.site.neighbours))
        yield
