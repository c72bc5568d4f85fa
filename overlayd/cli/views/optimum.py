"""The central solver's results in the shape of a state, and their tables beside what the hosts reach."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import Group, RenderableType

from overlayd.cli import report
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation
from overlayd.host.status.state import finite_or_none
from overlayd.overlay_state import State
from overlayd.solver.blocks.meshes import mesh_cost
from overlayd.solver.quality import bounds_of, efficiency, services_in, topics_utility
from overlayd.solver.solver import Solution, SolverError, solve

Columns = Mapping[str, Mapping[str, Any]]

NOT_PROVED = (
    "Admitting consumers is not a convex problem: this is the best that a search found, not a proved optimum."
)


def solution_state(scenario: Scenario, solution: Solution) -> State:
    flows: dict[str, dict[str, Any]] = {
        name: {"rate": rate, "relay_price": solution.relay_prices[name]}
        for name, rate in solution.rates.items()
    }
    for bound in bounds_of(scenario, flows):
        # A load may equal the capacity once rounded, but the solver never takes a bound past its limit.
        level = bound.propagation + min(bound.level(solution.loads, solution.capacities), bound.room)
        flows[bound.flow].setdefault("bounds", {})[bound.measure] = {
            "limit": bound.limit,
            "level": level,
            "propagation": bound.propagation,
            "price": solution.bound_prices[bound.flow, bound.measure],
        }
    links = {
        name: {"price": solution.link_prices[name], "load": solution.loads[name], "capacity": capacity}
        for name, capacity in solution.capacities.items()
    }
    topics = {name: service._asdict() for name, service in solution.topics.items()}
    hosts = {
        name: {"cpu": cpu.capacity, "used": cpu.load, "price": cpu.price}
        for name, cpu in solution.cpus.items()
    }
    meshes = {
        name: {
            "source": scenario.meshes[name].source,
            "goal": scenario.meshes[name].goal,
            "rate": spread.rate,
            "cost": mesh_cost(scenario.meshes[name], spread),
            "edges": [{"from": a, "to": b, "rate": rate} for (a, b), rate in spread.edges.items()],
        }
        for name, spread in solution.meshes.items()
    }
    sections = {"flows": flows, "links": links, "topics": topics, "hosts": hosts, "meshes": meshes}
    return {**sections, "utility": finite_or_none(solution.utility), "proved": solution.is_proved}


def heading_of(solution: Solution) -> str:
    return "Optimum" if solution.is_proved else "Best found"


def rates_in(state: Mapping[str, Any]) -> dict[str, float]:
    return {name: flow["rate"] for name, flow in state["flows"].items()}


def traffic_tables(scenario: Scenario, columns: Columns, flow_columns: Columns) -> Group:
    """`flow_columns` may have more, that know only of flows. Resources are those of the first state."""
    first = next(iter(columns.values()))
    # Daemons that find their own links put no price on the scenario's.
    priced = report.discovered_link_table if "discovered_links" in first else report.full_link_table
    parts: list[RenderableType] = [_bound_table(scenario, columns), _topic_table(scenario, columns)]
    parts.append(_mesh_tables(scenario, columns))
    if scenario.flows or not (scenario.topics or scenario.meshes):
        parts.insert(0, report.flow_table(scenario, flow_columns))
    elif scenario.topics:
        totals = (
            f"{report.format_utility(state['utility'])} ({name.lower()})" for name, state in columns.items()
        )
        parts.append(f"Utility: {', '.join(totals)}")
    return Group(*parts, priced(first), _cpu_table(first), report.kernel_link_table(first))


def print_beside_optimum(scenario: Scenario, situation: Situation, state: State) -> None:
    heading = "Reached" if scenario.topics or scenario.bounds or scenario.meshes else "Rate"
    output, reached = report.console(), {heading: state}
    delivered = report.delivered_column(state)
    try:
        optimum = solve(scenario, situation)
    except SolverError as error:
        print(f"There is no optimum to compare with: {error}", file=sys.stderr)
        output.print(traffic_tables(scenario, reached, reached | delivered))
        return
    best = {heading_of(optimum): solution_state(scenario, optimum)}
    output.print(traffic_tables(scenario, reached | best, reached | delivered | best))
    output.print("", *_verdicts(scenario, state, optimum), sep="\n")


def _verdicts(scenario: Scenario, state: State, optimum: Solution) -> Iterator[str]:
    if optimum.rates or not (optimum.topics or optimum.meshes):
        whose = " of the flows" if optimum.topics or optimum.meshes else ""
        yield f"Efficiency{whose}: {efficiency(scenario, rates_in(state), optimum.rates):.2%}"
    if optimum.rates and any("kernel" in link for link in state["links"].values()):
        delivered = {name: flow["delivered"] for name, flow in state["flows"].items()}
        yield f"Efficiency of what was delivered: {efficiency(scenario, delivered, optimum.rates):.2%}"
    if (best := topics_utility(scenario, optimum.topics)) > 0:
        share = topics_utility(scenario, services_in(state["topics"])) / best
        yield f"Utility of the topics: {share:.2%} of the best found, which is not a proved optimum"
    for name, spread in list(optimum.meshes.items())[: report.MAX_ROWS]:
        if spread.rate:
            mesh, reached = scenario.meshes[name], state["meshes"].get(name, {"rate": 0.0})
            share, least = reached["rate"] / spread.rate, mesh_cost(mesh, spread)
            verdict = f"{share:.2%} of {'its fixed' if mesh.rate else 'the optimal'} rate"
            if mesh.rate and share and least:
                verdict += f", at {reached['cost'] / least:.2%} of the optimal cost"
            yield f"Mesh {name}: {verdict}"


def _bound_table(scenario: Scenario, columns: Columns) -> Group:
    """What the model gives at each state's loads. The price is the last state's."""
    last = list(columns.values())[-1]["flows"]
    bounds = [bound for bound in scenario.bounds if bound.flow in last]
    prices = [last[b.flow].get("bounds", {}).get(b.measure, {}).get("price", 0.0) for b in bounds]
    ranked = sorted(zip(bounds, prices, strict=True), key=lambda pair: -pair[0].room * pair[1])
    rows = []
    for bound, price in ranked:
        levels = []
        for state in columns.values():
            links = {link: state["links"][link] for link in bound.degradations}
            loads, capacities = ({k: link[key] for k, link in links.items()} for key in ("load", "capacity"))
            levels.append(bound.propagation + bound.level(loads, capacities))
        shown = (report.short_level(bound.measure, level) for level in (bound.limit, *levels))
        rows.append((f"{bound.flow} max_{bound.measure}", *shown, report.bound_price(bound.measure, price)))
    return report.section(rows, "Bound", "Limit", *columns, "Price")


def _topic_table(scenario: Scenario, columns: Columns) -> Group:
    """Each topic's rate, and below it how many of each class are admitted."""
    rows = []
    for name, topic in scenario.topics.items():
        found = [state["topics"].get(name) for state in columns.values()]
        if any(found):
            rows.append(
                (name, topic.source, "", *(report.message_rate(got and got["rate"]) for got in found))
            )
            for label, spec in topic.classes.items():
                counts = (f"{got['admitted'].get(label, 0):,}" if got else "-" for got in found)
                rows.append((f"  {label}", spec.host, f"{spec.consumers:,}", *counts))
    return report.section(rows, "Topic and class", "Host", "Consumers", *columns, text_columns=2)


def _mesh_tables(scenario: Scenario, columns: Columns) -> Group:
    """Each mesh's rate and cost, and then the edges that any state uses, the busiest first."""
    totals: list[tuple[str, ...]] = []
    edges: list[tuple[str, ...]] = []
    for name, mesh in scenario.meshes.items():
        found = [state["meshes"].get(name) for state in columns.values()]
        if not any(found):
            continue
        totals.append((name, mesh.source, *(report.short_rate(got and got["rate"]) for got in found)))
        if mesh.goal == "cost":
            totals.append(("  cost", "", *(f"{got['cost']:.5g}" if got else "-" for got in found)))
        rates = [{(e["from"], e["to"]): e["rate"] for e in (got["edges"] if got else ())} for got in found]
        by_edge = {edge.pair: [each.get(edge.pair) for each in rates] for edge in mesh.edges}
        for pair in sorted(by_edge, key=lambda pair: -(by_edge[pair][0] or 0.0)):
            if any(by_edge[pair]):
                edges.append((name, " > ".join(pair), *map(report.short_rate, by_edge[pair])))
    return Group(
        report.section(totals, "Mesh", "Source", *columns, text_columns=2),
        report.section(edges, "Mesh", "Edge", *columns, text_columns=2),
    )


def _cpu_table(state: Mapping[str, Any]) -> Group:
    rows = [
        (name, report.short_units(host["cpu"]), f"{host['used'] / host['cpu']:.1%}", f"{host['price']:.4g}")
        for name, host in report.dearest_first(state["hosts"])
        if host["cpu"]
    ]
    return report.section(rows, "CPU of", "Units/s", "Used", "Price per unit/s")
