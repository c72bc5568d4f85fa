"""Keeps every core busy with other programs."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# It ends with its parent, however that ends.
SPIN = "import os\nwhile os.getppid() == {parent}:\n    sum(range(100_000))"


@contextmanager
def busy_cores() -> Iterator[None]:
    with ExitStack() as started:
        for core in os.sched_getaffinity(0):
            command = [sys.executable, "-I", "-c", SPIN.format(parent=os.getpid())]
            spinner = started.enter_context(subprocess.Popen(command, start_new_session=True))
            started.callback(spinner.kill)
            os.sched_setaffinity(spinner.pid, {core})
        yield
