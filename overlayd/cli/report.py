"""Results and progress as people read them. Names are always shown as text, never as markup."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderableType
from rich.progress import Progress
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from overlayd.cli.terminal import printable_lines, unescaped
from overlayd.config.degradation import Measure, format_level
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.schema import Scenario

MAX_ROWS = 40
PLAIN_PROGRESS_INTERVAL = 5.0
_FULL = 0.999
_PIPE_WIDTH = 160


class _Console(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        """Escapes early, so that a column is measured with the escapes."""
        return super().render_str(printable_lines(text), **options)

    def render(self, renderable: RenderableType, options: ConsoleOptions | None = None) -> Iterator[Segment]:
        for segment in super().render(renderable, options):
            yield segment if segment.control else segment._replace(text=printable_lines(segment.text))


def console(stderr: bool = False) -> Console:
    stream = unescaped(sys.stderr if stderr else sys.stdout)
    width = None if stream and stream.isatty() else _PIPE_WIDTH
    return _Console(file=stream, markup=False, emoji=False, highlight=False, width=width)


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False))


def table(*headings: str, text_columns: int = 1) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, heading in enumerate(headings):
        made.add_column(heading, justify="left" if position < text_columns else "right", overflow="fold")
    return made


def format_utility(utility: float | None) -> str:
    if utility is None:
        return "-"
    if 1e4 <= abs(utility) < 1e12:
        return f"{utility:,.0f}"
    return f"{utility:.3f}" if 0.1 <= abs(utility) < 1e4 else f"{utility:.4g}"


def short_rate(bits: float | None) -> str:
    return "-" if bits is None else format_rate(float(f"{bits:.4g}"))


def short_units(amount: float) -> str:
    return f"{amount:,.0f}" if 1000 <= amount < 1e12 else f"{amount:.4g}"


def message_rate(rate: float | None) -> str:
    return "-" if rate is None else f"{short_units(rate)} msg/s"


def short_level(measure: Measure, level: float | None) -> str:
    return "-" if level is None else format_level(measure, level)


def bound_price(measure: Measure, price: float) -> str:
    """Prices are per second, but people think of delay in milliseconds."""
    return f"{price / 1000:.4g} per ms" if measure == "delay" else f"{price:.4g} per unit"


def delivered_column(state: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """What the receivers measured, as a column for `flow_table`; none if no data was carried."""
    flows = {
        name: {"rate": flow["delivered"]} for name, flow in state["flows"].items() if "delivered" in flow
    }
    return {"Delivered": {"flows": flows, "utility": None}} if flows else {}


def stream_table(streams: Mapping[str, Mapping[str, Any]]) -> Table:
    made = table("Stream", "Role", "Status", "From", "To", "Rate in", "Highest rate", text_columns=5)
    for name, stream in streams.items():
        roles = [
            role for role, key in (("publisher", "published"), ("subscriber", "subscribed")) if stream[key]
        ]
        inbound = stream["inbound"].values()
        made.add_row(
            name,
            ", ".join(roles) or "relay",
            _status(stream),
            ", ".join(flow["from"] for flow in inbound) or "-",
            ", ".join(flow["to"] for flow in stream["outbound"].values()) or "-",
            short_rate(sum(flow["rate"] for flow in inbound) if inbound else stream.get("input_rate")),
            short_rate(stream.get("highest_rate")),
        )
    return made


def mesh_stream_table(streams: Mapping[str, Mapping[str, Any]]) -> Table:
    made = table("Mesh", "Role", "Status", "Rate", text_columns=3)
    for name, stream in streams.items():
        role = "subscriber" if "to" in stream["settings"] else "publisher"
        made.add_row(name, role, _status(stream), short_rate(stream["rate"]))
    return made


def _status(stream: Mapping[str, Any]) -> str:
    return f"{stream['status']}: {stream['reason']}" if stream["reason"] else str(stream["status"])


def flow_table(scenario: Scenario, columns: Mapping[str, Mapping[str, Any]]) -> Table:
    """The rates of several states side by side."""
    rows = []
    for name, flow in scenario.flows.items():
        if any(found := [state["flows"].get(name) for state in columns.values()]):
            rates = (short_rate(entry["rate"] if entry else None) for entry in found)
            rows.append((name, f"{flow.sender} > {flow.receiver}", *rates))
    made = _shortened(table("Flow", "Path", *columns, text_columns=2), rows)
    made.add_row(
        "Utility", "", *(format_utility(state["utility"]) for state in columns.values()), style="bold"
    )
    return made


def full_link_table(state: Mapping[str, Any]) -> Group:
    rows = [
        (name, format_rate(link["capacity"]), f"{link['price']:.4g}")
        for name, link in dearest_first(state["links"])
        if link["load"] >= _FULL * link["capacity"]
    ]
    return section(rows, "Full link", "Capacity", "Price per Mbit/s")


def kernel_link_table(state: Mapping[str, Any]) -> Group:
    """The busiest first."""
    links, rows = {name: link for name, link in state["links"].items() if "kernel" in link}, []
    for name in sorted(links, key=lambda name: -links[name]["kernel"]["rate"] / links[name]["capacity"]):
        seen = links[name]["kernel"]
        rates = map(short_rate, (links[name]["capacity"], seen["rate"]))
        delays = (f"{1000 * seen[key]:.1f} ms" for key in ("queue_delay_median", "queue_delay_p95"))
        rows.append((name, *rates, f"{seen['dropped_share']:.2%}", *delays))
    return section(rows, "Shaped link", "Capacity", "Carried", "Dropped", "Queue, median", "Queue, 95%")


def discovered_link_table(state: Mapping[str, Any]) -> Group:
    rows = [
        (name, short_rate(link["capacity"]), short_rate(link["load"]), f"{link['price']:.4g}")
        for name, link in dearest_first(state.get("discovered_links", {}))
    ]
    return section(rows, "Discovered link", "Estimate", "Load", "Price per Mbit/s")


def dearest_first(resources: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return sorted(resources.items(), key=lambda item: -item[1]["price"])


def section(rows: Sequence[Sequence[str]], *headings: str, text_columns: int = 1) -> Group:
    """A table of the first rows, or nothing if there are none."""
    return Group("", _shortened(table(*headings, text_columns=text_columns), rows)) if rows else Group()


def _shortened(made: Table, rows: Sequence[Sequence[str]]) -> Table:
    for row in rows[:MAX_ROWS]:
        made.add_row(*row)
    if len(rows) > MAX_ROWS:
        made.add_row(f"{len(rows) - MAX_ROWS:,} more; see --json")
    return made


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and otherwise a line now and then. Both go to standard error."""
    if sys.stderr.isatty():
        with Progress(console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    said_at = time.monotonic()

    def report(done: float) -> None:
        nonlocal said_at
        if total and time.monotonic() > said_at + PLAIN_PROGRESS_INTERVAL:
            said_at = time.monotonic()
            print(f"{label}: {done / total:.0%}", file=sys.stderr)

    yield report
