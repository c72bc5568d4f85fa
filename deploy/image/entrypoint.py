"""The image's PID 1. It starts with the stop signals blocked, so that an early one is not lost."""

import os
import signal
import sys

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
SOLVER = ("clarabel", "numpy", "scipy")


def stop(number: int, _frame: object) -> None:
    # A daemon is meant to be stopped; any other command has been cut short.
    os._exit(0 if sys.argv[1:2] == ["run"] else 128 + number)


for number in STOP_SIGNALS:
    signal.signal(number, stop)
signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

sys.argv[0] = "overlayd"
try:
    from overlayd.cli import main

    main()
except ModuleNotFoundError as error:
    if error.name not in SOLVER:
        raise
    sys.exit("This command needs the solver. Build the image with --build-arg SOLVER=yes.")
