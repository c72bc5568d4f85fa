"""Bounds, topics, meshes and CPUs of several states side by side."""

from collections.abc import Mapping
from typing import Any

from rich.console import Group

from overlayd.cli import report
from overlayd.config.scenario.schema import Scenario

Columns = Mapping[str, Mapping[str, Any]]


def bound_table(scenario: Scenario, columns: Columns) -> Group:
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


def topic_table(scenario: Scenario, columns: Columns) -> Group:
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


def mesh_tables(scenario: Scenario, columns: Columns) -> Group:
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


def cpu_table(state: Mapping[str, Any]) -> Group:
    rows = [
        (name, report.short_units(host["cpu"]), f"{host['used'] / host['cpu']:.1%}", f"{host['price']:.4g}")
        for name, host in report.dearest_first(state["hosts"])
        if host["cpu"]
    ]
    return report.section(rows, "CPU of", "Units/s", "Used", "Price per unit/s")
