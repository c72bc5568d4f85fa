"""The command line. Commands import what they need when they run, so that a daemon stays small."""

import os
import signal
import sys


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        # Imports take a moment, and a daemon that is stopped during them has still stopped cleanly.
        # Not SystemExit, which is swallowed if it lands in a finalizer or an import's callback.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: os._exit(0))
        # A request to reload waits until the daemon can act on it.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])

    from overlayd.cli.app import run_app

    run_app()
