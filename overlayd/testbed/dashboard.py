"""The Grafana dashboard."""

import json
import re
from typing import Any, NamedTuple

GRID_WIDTH = 24
DATASOURCE = {"type": "prometheus", "uid": "${datasource}"}


class Panel(NamedTuple):
    title: str
    unit: str
    query: str

    @property
    def legend(self) -> str:
        """The labels that the query groups by."""
        grouped = re.search(r" by \((.*?)\)", self.query)
        return " ".join(f"{{{{{label}}}}}" for label in grouped[1].split(", ")) if grouped else ""


def _rate(counter: str, labels: str) -> str:
    return f"sum by ({labels}) (rate({counter}[$__rate_interval]))"


FIGURES = (
    Panel("Hosts up", "none", "sum(overlayd_member_up)"),
    Panel("Hosts lost", "none", "sum(1 - overlayd_member_up)"),
    Panel("Flows", "none", "count(overlayd_flow_rate_bytes_per_second)"),
    Panel("Largest imbalance", "percentunit", "max(overlayd_link_imbalance_ratio)"),
)
GRAPHS = (
    Panel("Flow rate", "bps", "8 * sum by (flow) (overlayd_flow_rate_bytes_per_second)"),
    Panel("Data delivered", "bps", "8 * " + _rate("overlayd_delivered_bytes_total", "flow")),
    Panel(
        "Link use",
        "percentunit",
        "sum by (link) (overlayd_link_load_bytes_per_second)"
        " / sum by (link) (overlayd_link_capacity_bytes_per_second)",
    ),
    Panel("Link price, per Mbit/s", "none", "max by (link) (overlayd_link_price)"),
    Panel("Link imbalance", "percentunit", "max by (link) (overlayd_link_imbalance_ratio)"),
    Panel("Relay price, per Mbit/s", "none", "max by (flow) (overlayd_flow_relay_price)"),
    Panel("Drops", "pps", _rate("overlayd_dropped_datagrams_total", "flow, cause")),
    Panel("Repairs", "pps", _rate("overlayd_repairs_total", "flow")),
    Panel("Queue delay", "s", "max by (flow) (overlayd_queue_delay_seconds)"),
    Panel("Queueing in the network", "s", "max by (flow) (overlayd_path_queueing_seconds)"),
    Panel("Round trip", "s", "max by (flow) (overlayd_round_trip_seconds)"),
    Panel("Rejected messages", "pps", _rate("overlayd_rejected_messages_total", "reason")),
    Panel("CPU", "percentunit", _rate('process_cpu_seconds_total{overlayd_host!=""}', "overlayd_host")),
)


def _part(use: str, limit: str, label: str) -> str:
    return f"max by ({label}) ({use}) / max by ({label}) ({limit})"


# These stay empty in an overlay without bounds or topics.
BOUNDS_AND_TOPICS = (
    Panel("Delay of bounded flows, by the model", "s", "max by (flow) (overlayd_flow_delay_seconds)"),
    Panel(
        "Measured delay, as a part of its bound",
        "percentunit",
        _part("overlayd_flow_measured_delay_seconds", "overlayd_flow_max_delay_seconds", "flow"),
    ),
    Panel(
        "Bound use, by the model",
        "percentunit",
        "max by (flow) (overlayd_flow_delay_seconds / overlayd_flow_max_delay_seconds)"
        " or max by (flow) (overlayd_flow_degradation / overlayd_flow_max_degradation)",
    ),
    Panel("Bound price", "none", "max by (flow, measure) (overlayd_flow_bound_price)"),
    Panel(
        "Capacity that bounds leave",
        "percentunit",
        _part(
            "overlayd_link_effective_capacity_bytes_per_second",
            "overlayd_link_capacity_bytes_per_second",
            "link",
        ),
    ),
    Panel("Topic rate", "mps", "sum by (topic) (overlayd_topic_rate_messages_per_second)"),
    Panel("Consumers admitted", "none", "sum by (topic, class) (overlayd_topic_admitted_consumers)"),
    Panel("Consumers waiting", "none", "sum by (topic, class) (overlayd_topic_waiting_consumers)"),
    Panel(
        "CPU budget use",
        "percentunit",
        _part(
            "overlayd_cpu_load_units_per_second", "overlayd_cpu_capacity_units_per_second", "overlayd_host"
        ),
    ),
    Panel("CPU price, per unit/s", "none", "max by (overlayd_host) (overlayd_cpu_price)"),
)

MESHES = (
    Panel("Mesh rate", "bps", "8 * sum by (mesh) (overlayd_mesh_rate_bytes_per_second)"),
    Panel("Sent into meshes", "bps", "8 * sum by (mesh, sender) (overlayd_mesh_edge_rate_bytes_per_second)"),
    Panel("Mesh cost", "none", "sum by (mesh) (overlayd_mesh_cost)"),
    Panel("Receivers not reached", "none", "sum by (mesh) (overlayd_mesh_unreached_receivers)"),
)


def dashboard_text() -> str:
    graphs = (*GRAPHS, *BOUNDS_AND_TOPICS, *MESHES)
    panels = [*_grid(FIGURES, "stat", 4, height=4, top=0), *_grid(graphs, "timeseries", 2, height=8, top=4)]
    dashboard = {
        "uid": "overlayd",
        "title": "overlayd",
        "schemaVersion": 39,
        "refresh": "5s",
        "time": {"from": "now-15m", "to": "now"},
        "graphTooltip": 1,
        "templating": {"list": [{"name": "datasource", "type": "datasource", "query": "prometheus"}]},
    }
    # One setting or panel a line, so that a change to the tables above is as short in a diff.
    lines = [f'  "{key}": {json.dumps(value)},\n' for key, value in dashboard.items()]
    entries = [f"    {json.dumps({'id': number} | panel)}" for number, panel in enumerate(panels, 1)]
    return "{\n" + "".join(lines) + '  "panels": [\n' + ",\n".join(entries) + "\n  ]\n}\n"


def _grid(panels: tuple[Panel, ...], kind: str, columns: int, height: int, top: int) -> list[dict[str, Any]]:
    width = GRID_WIDTH // columns
    return [
        {
            "title": panel.title,
            "type": kind,
            "targets": [
                {"refId": "A", "expr": panel.query, "legendFormat": panel.legend, "instant": kind == "stat"}
            ],
            "datasource": DATASOURCE,
            "fieldConfig": {"defaults": {"unit": panel.unit, "min": 0}, "overrides": []},
            "gridPos": {
                "x": number % columns * width,
                "y": top + number // columns * height,
                "w": width,
                "h": height,
            },
        }
        for number, panel in enumerate(panels)
    ]
