"""What the commands of this folder have in common."""

import argparse
import pathlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import inf

from benchmarks.paths.play import THIS_CHECKOUT
from overlayd.config.errors import InputError
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.namespaces import check_machine


def add_common(parser: argparse.ArgumentParser, duration: float | None) -> None:
    add = parser.add_argument
    add("--runs", type=int, default=1, help="of each case, in turns")
    add("--duration", type=float, default=duration, help="seconds of a run; the warm-up takes half at most")
    add("--checkout", type=pathlib.Path, default=THIS_CHECKOUT, help="the folder whose overlayd runs")


def checked(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> argparse.Namespace:
    settings = parser.parse_args(arguments)
    if settings.runs < 1 or not (settings.duration is None or 0 < settings.duration < inf):
        parser.error("--runs and --duration must be above 0")
    if not (settings.checkout / "overlayd/__main__.py").is_file():
        parser.error(f"--checkout: {settings.checkout} holds no overlayd")
    settings.checkout = settings.checkout.absolute()
    return settings


@contextmanager
def exits_on_failure() -> Iterator[None]:
    try:
        check_machine()
        yield
    except (InputError, TestbedError) as error:
        raise SystemExit(str(error)) from None
