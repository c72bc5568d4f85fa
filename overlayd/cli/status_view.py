"""An overview as `overlayd status` shows it."""

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from overlayd.cli import report
from overlayd.cli.overview import PARTIAL, branches, listed, natural_order, printable
from overlayd.host.diagnosis import TOLERANCE, Flow, Overview

# Deeper flows get their depth as a number, so that a chain does not run off the screen.
MAX_INDENT = 8
# The lines of a screen that are not rows: the summary, headings, gaps and notes of what is left out.
_FRAME_LINES = 10
_STYLES = {"link": "yellow", "min_rate": "yellow", "silent": "red", "unknown": "red", "moving": "cyan"}

Row = tuple[str | Text, ...]


def status_view(overview: Overview, match: str = "", height: int | None = None, plain: bool = False) -> Group:
    """`height` is the most lines to use, and `plain` keeps to ASCII."""
    warnings = [Text(printable(line), "red") for line in _warnings(overview)]
    match = match.casefold()
    flows, links = list(_flow_rows(overview, match, plain)), list(_link_rows(overview, match))
    most_flows, most_links = len(flows), report.MAX_ROWS
    if height is not None:
        room = max(2, height - _FRAME_LINES - len(warnings))
        most_links = max(1, room // 3, room - len(flows))
        most_flows = room - min(most_links, len(links))
    parts: list[RenderableType] = [Text(printable(_summary(overview)), "bold"), *warnings, ""]
    if flows:
        parts.append(_filled(_flow_table(), flows, most_flows, height is not None))
    else:
        parts.append("No flow matches." if overview["flows"] else "There are no flows.")
    if links:
        table = report.table("Full link", "Capacity", "Flows", "Price per Mbit/s")
        parts += ["", _filled(table, links, most_links, height is not None)]
    return Group(*parts)


def limit_phrase(flow: Flow) -> str:
    limit = flow["limit"]
    match limit["kind"]:
        case "link":
            return f"link{'s' * (len(limit['links']) > 1)} {listed(limit['links'])}"
        case "min_rate":
            return f"{listed(limit['links'])}; held up by min_rate"
        case "demand":
            return f"demand of {report.short_rate(limit['rate'])}"
        case "silent":
            return f"silent {listed(limit['hosts'])}"
        case "moving":
            return f"still moving; wants {report.short_rate(flow['wanted'])}"
        case "unknown":
            return f"no report of {listed(limit['unreported'])}"
    return str(limit["kind"])


def _summary(overview: Overview) -> str:
    nouns = ("host", "stream", "flow")
    counts = (f"{(count := len(overview[noun + 's'])):,} {noun}{'s' * (count != 1)}" for noun in nouns)
    coordinator = f", coordinator {overview['coordinator']}" if overview["coordinator"] else ""
    return f"{', '.join(counts)}{coordinator}, seen from {overview['host']}"


def _warnings(overview: Overview) -> Iterator[str]:
    if not overview["complete"]:
        yield PARTIAL.format(host=overview["host"])
    for status in ("lost", "silent", "leaving"):
        if hosts := [name for name, host in overview["hosts"].items() if host["status"] == status]:
            yield f"{status.capitalize()}: {listed(sorted(hosts, key=natural_order))}"
    if orphans := [name for name, stream in overview["streams"].items() if stream["publisher"] is None]:
        yield f"Nobody publishes: {listed(orphans)}"


def _flow_rows(overview: Overview, match: str, plain: bool) -> Iterator[Row]:
    fork, end, trunk = ("|-", "`-", "| ") if plain else ("├ ", "└ ", "│ ")
    trunks: list[str] = []
    for name, depth, is_last in branches(overview):
        flow = overview["flows"][name]
        trunks[depth:] = ["  " if is_last else trunk]
        if not any(match in word.casefold() for word in (name, flow["from"], flow["to"], *flow["links"])):
            continue
        guide = "".join(trunks[1 : min(depth, MAX_INDENT)])
        if depth > MAX_INDENT:
            guide += f"({depth}) "
        elif depth:
            guide += end if is_last else fork
        has_path = flow["stream"] is None and flow["from"] != flow["to"]
        path = f" {flow['from']} > {flow['to']}" if has_path else ""
        is_short = flow["rate"] < flow["min_rate"] * (1 - TOLERANCE)
        phrase = limit_phrase(flow) + ("; below min_rate" if is_short else "")
        yield (
            Text.assemble(("" if match else guide, "dim"), printable(name), (printable(path), "dim")),
            report.short_rate(flow["rate"]),
            report.short_rate(flow["delivered"]),
            Text(printable(phrase), "red" if is_short else _STYLES.get(flow["limit"]["kind"], "")),
        )


def _link_rows(overview: Overview, match: str) -> Iterator[Row]:
    """The dearest first. Spare capacity is shared out too, so only a price shows that a link is full."""
    for name, link in sorted(overview["links"].items(), key=lambda item: -item[1]["price"]):
        if link["price"] > 0 and any(match in word.casefold() for word in (name, *link["flows"])):
            capacity = report.short_rate(link["capacity"])
            yield printable(name), capacity, f"{len(link['flows']):,}", f"{link['price']:.4g}"


def _flow_table() -> Table:
    table = report.table("Flow", "Rate", "Delivered")
    table.add_column("Limited by", overflow="fold")
    for column in table.columns[1:3]:
        column.no_wrap = True
    return table


def _filled(table: Table, rows: list[Row], most: int, one_line_each: bool) -> Group:
    for row in rows[:most]:
        cells = [Text(cell) if isinstance(cell, str) else cell for cell in row]
        if one_line_each:
            for cell in cells:
                cell.no_wrap, cell.overflow = True, "ellipsis"
        table.add_row(*cells)
    left_out = len(rows) - most
    return Group(table, *([Text(f"{left_out:,} more; narrow with --match", "dim")] if left_out > 0 else []))
