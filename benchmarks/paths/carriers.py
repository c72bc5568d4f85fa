"""Programs that carry a stream from the sender's input port to the receiver's output port."""

import pathlib
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from benchmarks.paths.link import End, Link
from benchmarks.paths.traffic import INPUT_PORT, OUTPUT_PORT
from overlayd.config.host.schema import DEFAULT_PORT
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.files import LOOPBACK
from tests.processes import Daemons

INPUT, OUTPUT = f"udp://{LOOPBACK}:{INPUT_PORT}", f"udp://{LOOPBACK}:{OUTPUT_PORT}"
SRT_PORT = 9000
# Sealed as overlayd is, with buffers that hold the latency at any rate here, and no limit on repairs.
SRT_OPTIONS = "passphrase=wide-area-benchmark&fc=100000&rcvbuf=100000000&sndbuf=100000000&maxbw=-1"
SRT_START = 1.0


@contextmanager
def overlayd(
    sender: End, receivers: Sequence[End], latency: float, checkout: pathlib.Path, folder: pathlib.Path
) -> Iterator[None]:
    """Daemons from that checkout, with nothing in their configs about the path. No receiver relays."""
    configs = {sender: {"name": "sender", "publish": {"live": {"inputs": INPUT, "latency": latency}}}}
    for number, receiver in enumerate(receivers, 1):
        configs[receiver] = {
            "name": f"receiver{number}",
            "join": f"{sender.address}:{DEFAULT_PORT}",
            "subscribe": {"live": {"to": OUTPUT}},
            "max_children": 0,
        }
    daemons = Daemons(folder)
    # Linux shares the cores between sessions first, and a real daemon has its own.
    daemons.command = ["setsid", sys.executable, "-P", "-m", "overlayd"]
    try:
        for end, config in configs.items():
            with end.namespace.entered():
                listen = {"listen": f"{end.address}:{DEFAULT_PORT}"}
                daemon = daemons.start(config | listen, {"PYTHONPATH": str(checkout)}).wait_for()
                if end is not sender:
                    daemon.wait_for_stream("live")
        yield
        for daemon in daemons.started:
            if daemon.process.poll() is not None:
                raise TestbedError(f"{daemon.config['name']} ended during the run:\n{daemon.log[-2000:]}")
    finally:
        daemons.close(shows_logs=False)


@contextmanager
def srt(link: Link, latency: float, round_trip: float, more_options: str = "") -> Iterator[None]:
    if shutil.which("srt-live-transmit") is None:
        raise TestbedError("cannot find srt-live-transmit; install Debian's srt-tools")
    options = "&".join(filter(None, [SRT_OPTIONS, f"latency={1000 * latency:.0f}", more_options]))
    address = f"srt://{link.receiver.address}:{SRT_PORT}?{options}"
    with ExitStack() as started:

        def launch(end: End, source: str, target: str) -> subprocess.Popen[bytes]:
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with end.namespace.entered():
                process = subprocess.Popen(
                    ["srt-live-transmit", "-q", "-buffering:100", source, target], **quiet
                )
            started.enter_context(process)
            started.callback(process.kill)
            return process

        processes = [
            launch(link.receiver, f"{address}&mode=listener", OUTPUT),
            launch(link.sender, f"{INPUT}?rcvbuf={4 << 20}", f"{address}&mode=caller"),
        ]
        # Its handshake takes two round trips, and is repeated four times a second.
        time.sleep(SRT_START + 3 * round_trip)
        yield
        if any(process.poll() is not None for process in processes):
            raise TestbedError("srt-live-transmit ended during the run")
