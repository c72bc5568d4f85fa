"""An overview as `overlayd status` shows it."""

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from overlayd.cli import report
from overlayd.cli.overview import PARTIAL, Overview, bound_names, branches, link_names, natural_order
from overlayd.cli.terminal import printable
from overlayd.config.errors import listed
from overlayd.host.status.diagnosis import TOLERANCE, is_full, is_missed
from overlayd.host.status.overview import Limit
from overlayd.meshes.overview import MeshEntry, is_short
from overlayd.topics.overview import TopicEntry, head_count

# Deeper flows get their depth as a number, so that a chain does not run off the screen.
MAX_INDENT = 8
# The lines of a screen that are not rows: the summary, headings, gaps and notes of what is left out.
_FRAME_LINES = 6
_TABLE_LINES = 4
_STYLES = {"silent": "red", "unknown": "red", "moving": "cyan"} | dict.fromkeys(
    ("link", "bound", "cut", "cpu", "min_rate", "unserved"), "yellow"
)

Row = tuple[str | Text, ...]


def status_view(overview: Overview, match: str = "", height: int | None = None, plain: bool = False) -> Group:
    """`height` is the most lines to use, and `plain` keeps to ASCII."""
    warnings = [Text(printable(line), "red") for line in _warnings(overview)]
    match = match.casefold()
    flows = list(_flow_rows(overview, match, plain))
    sections = [
        (_limited_table("Mesh", "Rate", "Receivers"), list(_mesh_rows(overview, match))),
        (_limited_table("Topic", "Rate", "Admitted"), list(_topic_rows(overview, match))),
        (report.table("Bound", "Limit", "Level", "Measured", "Price"), list(_bound_rows(overview, match))),
        (
            report.table("Full link", "Capacity", "Flows", "Price per Mbit/s"),
            list(_link_rows(overview, match)),
        ),
        (report.table("CPU of", "Units/s", "Used", "Price per unit/s"), list(_cpu_rows(overview, match))),
    ]
    sections = [(table, rows) for table, rows in sections if rows]
    most_flows, most_others = len(flows), report.MAX_ROWS
    if height is not None:
        room = height - _FRAME_LINES - len(warnings) - _TABLE_LINES * len(sections)
        most_others = max(1, max(room // 3, room - len(flows)) // max(len(sections), 1))
        most_flows = max(1, room - sum(min(most_others, len(rows)) for _, rows in sections))
    parts: list[RenderableType] = [Text(printable(_summary(overview)), "bold"), *warnings, ""]
    if flows:
        parts.append(
            _filled(_limited_table("Flow", "Rate", "Delivered"), flows, most_flows, height is not None)
        )
    elif overview["flows"] or not overview.get("meshes"):
        parts.append("No flow matches." if overview["flows"] else "There are no flows.")
    else:
        parts.pop()
    for table, rows in sections:
        parts += ["", _filled(table, rows, most_others, height is not None)]
    return Group(*parts)


def _limit_phrase(limit: Limit, name: str = "", wanted: float | None = None) -> str:
    match limit["kind"]:
        case "link":
            return link_names(limit["links"])
        case "bound":
            return bound_names(limit["bounds"], name)
        case "min_rate":
            return f"{listed(limit['links'])}; held up by min_rate"
        case "demand":
            return f"demand of {report.short_rate(limit['rate'])}"
        case "silent":
            return f"silent {listed(limit['hosts'])}"
        case "moving":
            return f"still moving; wants {report.short_rate(wanted)}"
        case "unknown":
            return f"no report of {listed(limit['unreported'])}"
    return limit["kind"]


def _summary(overview: Overview) -> str:
    sizes = {
        "host": len(overview["hosts"]),
        "stream": len(overview["streams"]),
        "flow": len(overview["flows"]),
    }
    if topics := overview.get("topics"):
        sizes["topic"] = len(topics)
    counts = [f"{size:,} {noun}{'s' * (size != 1)}" for noun, size in sizes.items()]
    if meshes := len(overview.get("meshes", ())):
        counts.append(f"{meshes:,} mesh{'es' * (meshes > 1)}")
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
    for name, stream in overview["streams"].items():
        if left_out := stream.get("unusable"):
            latest = f"the latest {left_out['age']:,.0f} s ago: {left_out['cause']}"
            yield f"Unusable input of {name} at {stream['publisher']}: {left_out['bytes']:,} bytes, {latest}"
    flows = overview["flows"]
    if missed := [name for name in flows if any(map(is_missed, flows[name].get("bounds", {}).values()))]:
        yield f"Over its bound: {listed(missed)}"
    if short := [name for name, mesh in overview.get("meshes", {}).items() if is_short(mesh)]:
        yield f"Below its fixed rate: {listed(short)}"


def _matches(match: str, *words: str) -> bool:
    return any(match in word.casefold() for word in words)


def _flow_rows(overview: Overview, match: str, plain: bool) -> Iterator[Row]:
    fork, end, trunk = ("|-", "`-", "| ") if plain else ("├ ", "└ ", "│ ")
    trunks: list[str] = []
    for name, depth, is_last in branches(overview):
        flow = overview["flows"][name]
        trunks[depth:] = ["  " if is_last else trunk]
        if not _matches(match, name, flow["from"], flow["to"], *flow["links"]):
            continue
        guide = "".join(trunks[1 : min(depth, MAX_INDENT)])
        if depth > MAX_INDENT:
            guide += f"({depth}) "
        elif depth:
            guide += end if is_last else fork
        has_path = flow["stream"] is None and flow["from"] != flow["to"]
        path = f" {flow['from']} > {flow['to']}" if has_path else ""
        is_low = flow["rate"] < flow["min_rate"] * (1 - TOLERANCE)
        phrase = _limit_phrase(flow["limit"], name, flow["wanted"]) + ("; below min_rate" if is_low else "")
        yield (
            Text.assemble(("" if match else guide, "dim"), printable(name), (printable(path), "dim")),
            report.short_rate(flow["rate"]),
            report.short_rate(flow["delivered"]),
            Text(printable(phrase), "red" if is_low else _STYLES.get(flow["limit"]["kind"], "")),
        )


def _bound_rows(overview: Overview, match: str) -> Iterator[Row]:
    """Those that are missed first, then those whose room is worth most."""
    found = [
        (name, measure, bound)
        for name, flow in overview["flows"].items()
        for measure, bound in flow.get("bounds", {}).items()
        if _matches(match, name, flow["from"], flow["to"], *flow["links"])
    ]
    found.sort(key=lambda each: (not is_missed(each[2]), -each[2]["price"] * each[2]["room"]))
    for name, measure, bound in found:
        levels = (report.short_level(measure, bound[key]) for key in ("limit", "level", "measured"))
        label = Text(printable(f"{name} max_{measure}"), "red" if is_missed(bound) else "")
        yield label, *levels, report.bound_price(measure, bound["price"])


def _link_rows(overview: Overview, match: str) -> Iterator[Row]:
    """The dearest first. Spare capacity is shared out too, so only a price shows that a link is full."""
    for name, link in report.dearest_first(overview["links"]):
        # Every link on the way of a priced bound has a price, however empty it is.
        is_dear = link["price"] > 0 and (is_full(link) or not link.get("bounds"))
        users = [*link["flows"], *link.get("topics", ()), *link.get("meshes", ())]
        if is_dear and _matches(match, name, *users):
            capacity = ("measured " if link.get("measured") else "") + report.short_rate(link["capacity"])
            yield printable(name), capacity, f"{len(users):,}", f"{link['price']:.4g}"


def _topic_rows(overview: Overview, match: str) -> Iterator[Row]:
    topics = overview.get("topics", {})
    for name in sorted(topics, key=natural_order):
        topic = topics[name]
        if _matches(match, name, topic["source"], *topic["hosts"], *topic["links"]):
            yield (
                Text.assemble(printable(name), (printable(f" from {topic['source']}"), "dim")),
                report.message_rate(topic["rate"]),
                "{:,} of {:,}".format(*head_count(topic)),
                Text(printable(_topic_phrase(topic)), _STYLES.get(topic["limit"]["kind"], "")),
            )


def _topic_phrase(topic: TopicEntry) -> str:
    limit = topic["limit"]
    match limit["kind"]:
        case "cpu":
            return f"CPU of {listed(limit['cpus'])}"
        case "link" | "bound" | "silent":
            return _limit_phrase(limit)
        case "min_rate":
            priced = [*(f"CPU of {host}" for host in limit["cpus"]), *limit["links"]]
            return f"{listed(priced)}; held up by min_rate"
        case "moving":
            return f"still moving; wants {report.message_rate(topic['wanted'])}"
    return {"idle": "no consumers", "unserved": "nobody is admitted"}.get(limit["kind"], limit["kind"])


def _mesh_rows(overview: Overview, match: str) -> Iterator[Row]:
    meshes = overview.get("meshes", {})
    for name in sorted(meshes, key=natural_order):
        mesh = meshes[name]
        hosts = (edge["to"] for edge in mesh["edges"])
        if _matches(match, name, mesh["source"], *hosts, *mesh["links"]):
            count = mesh["receivers"]
            style = "red" if is_short(mesh) else _STYLES.get(mesh["limit"]["kind"], "")
            yield (
                Text.assemble(printable(name), (printable(f" from {mesh['source']}"), "dim")),
                report.short_rate(mesh["rate"]),
                "-" if count is None else f"{count - len(mesh['unreached']):,} of {count:,}",
                Text(printable(_mesh_phrase(mesh)), style),
            )


def _mesh_phrase(mesh: MeshEntry) -> str:
    limit = mesh["limit"]
    match limit["kind"]:
        case "cut":
            return f"the edges into {listed(limit['hosts'])}"
        case "fixed_rate":
            return f"its fixed rate; costs {mesh['cost']:.4g}"
        case "idle":
            return str(mesh["reason"])
        case "moving":
            return "still moving"
    return _limit_phrase(limit)


def _cpu_rows(overview: Overview, match: str) -> Iterator[Row]:
    for host, cpu in report.dearest_first(overview.get("cpus", {})):
        if (cpu["price"] or cpu["load"]) and match in host.casefold():
            used = f"{cpu['load'] / cpu['capacity']:.0%}"
            yield printable(host), report.short_units(cpu["capacity"]), used, f"{cpu['price']:.4g}"


def _limited_table(*headings: str) -> Table:
    table = report.table(*headings)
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
