"""The command line. Commands import what they need when they run, so that a daemon stays small."""

import signal
import sys


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        # Imports take a moment, and a daemon that is stopped during them has still stopped cleanly.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: sys.exit(0))

    from overlayd.cli.app import run_app

    run_app()
