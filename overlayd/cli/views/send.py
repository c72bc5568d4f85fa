"""A transfer's progress as people read it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Group
from rich.filesize import decimal
from rich.live import Live
from rich.progress_bar import ProgressBar

from overlayd.cli import report
from overlayd.cli.calls.send_outcome import MAX_NAMED, Outcome
from overlayd.config.errors import first_few
from overlayd.config.quantities import format_rate

BAR_WIDTH = 24


def summary(outcome: Outcome, size: int) -> str:
    receivers = outcome.receivers.values()
    done = sum(receiver["status"] == "done" for receiver in receivers)
    line = f"{done} of {max(len(receivers), outcome.least or 0)} receivers have all {decimal(size)}"
    if lost := sorted(name for name, receiver in outcome.receivers.items() if receiver["status"] == "lost"):
        line += f"; lost: {first_few(lost, MAX_NAMED)}"
    if outcome.shortfall:
        line += f"; {outcome.shortfall} more must take part"
    if held := [receiver["bytes"] for receiver in receivers if receiver["status"] == "receiving"]:
        line += f"; the slowest has {_percent(min(held), size)}"
    if outcome.rate and not outcome.has_ended:
        line += f"; the mesh carries {format_rate(outcome.rate)}"
    return line + (f"; {_plain(outcome.reason)}" if outcome.reason and not outcome.has_ended else "")


def picture(outcome: Outcome, size: int, has_bars: bool) -> Group:
    """With many receivers, those that have least."""
    rows = sorted(outcome.receivers.items(), key=lambda row: (row[1]["status"] == "done", row[1]["bytes"]))
    table = report.table("Receiver", "Status", *([""] * has_bars), "Has", text_columns=2)
    for name, receiver in sorted(rows[: report.MAX_ROWS]):
        status = receiver["status"] + (f": {_plain(receiver['reason'])}" if receiver["reason"] else "")
        bars = [ProgressBar(size, receiver["bytes"], BAR_WIDTH)] * has_bars
        table.add_row(name, status, *bars, _percent(receiver["bytes"], size))
    return Group(*([table] if rows else []), summary(outcome, size))


@contextmanager
def showing(outcome: Outcome, size: int) -> Iterator[Callable[[], None]]:
    """Gives the call that brings standard error up to date."""
    console, due_at = report.console(stderr=True), time.monotonic() + report.PLAIN_PROGRESS_INTERVAL

    def print_line() -> None:
        nonlocal due_at
        if time.monotonic() >= due_at:
            due_at = time.monotonic() + report.PLAIN_PROGRESS_INTERVAL
            console.print(summary(outcome, size))

    if not console.is_terminal:
        yield print_line
        return
    with Live(console=console, transient=True, auto_refresh=False) as live:
        yield lambda: live.update(picture(outcome, size, has_bars=True), refresh=True)


def _percent(part: int, whole: int) -> str:
    return f"{100 * part // whole}%"


def _plain(remark: str) -> str:
    """Another host wrote it, so it must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in remark)
