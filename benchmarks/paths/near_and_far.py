"""Two subscribers behind one uplink, 10 ms and 200 ms away, should get the same rate. Needs root."""

import argparse
import pathlib
import time
from collections.abc import Sequence
from contextlib import ExitStack
from tempfile import TemporaryDirectory

from benchmarks.paths import carriers
from benchmarks.paths.link import End
from benchmarks.paths.options import add_common, checked, exits_on_failure
from benchmarks.paths.path import OVERLOAD, ROUND_TRIPS_OF_LATENCY
from benchmarks.paths.traffic import sink, source
from benchmarks.tables import markdown
from overlayd.config.quantities import MEGABIT, parse_rate
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario, uplink_of
from overlayd.testbed.network import Network
from overlayd.testbed.topology import NetworkOptions, Topology

ROUND_TRIPS = {"near": 0.01, "far": 0.2}
DURATION, WARM_UP = 30.0, 10.0
SAMPLE_INTERVAL = 0.02


def one_uplink(capacity: float) -> Scenario:
    links, paths = {}, []
    for host, round_trip in ROUND_TRIPS.items():
        for way in ("to", "from"):
            links[f"{way}-{host}"] = {"capacity": 10 * capacity, "latency": round_trip / 2}
            paths.append({way: host, "route": [f"{way}-{host}"]})
    hosts = {"origin": {"uplink": capacity}} | {host: {} for host in ROUND_TRIPS}
    return make_scenario({"hosts": hosts, "links": links, "paths": paths})


def measure(capacity: float, duration: float, checkout: pathlib.Path) -> dict[str, str]:
    warm_up, waits = min(WARM_UP, duration / 2), []
    with ExitStack() as running:
        enter = running.enter_context
        network = enter(Network(Topology(one_uplink(capacity), NetworkOptions())))
        sender, *receivers = (End(network.namespace(h), network.address(h)) for h in ("origin", *ROUND_TRIPS))
        outputs = [enter(sink(end.namespace)) for end in receivers]
        folder = pathlib.Path(enter(TemporaryDirectory(prefix="overlayd-")))
        latency = ROUND_TRIPS_OF_LATENCY * max(ROUND_TRIPS.values())
        enter(carriers.overlayd(sender, receivers, latency, checkout, folder))
        origin = time.monotonic()
        enter(source(sender.namespace, OVERLOAD * capacity, origin))
        time.sleep(warm_up)
        while not waits or time.monotonic() < origin + duration:
            waits.append(network.read().delays[uplink_of("origin")])
            time.sleep(SAMPLE_INTERVAL)
    near, far = (
        output.bits(origin + warm_up, origin + duration) / (duration - warm_up) for output in outputs
    )
    return {
        "Near (Mbit/s)": f"{near / MEGABIT:.2f}",
        "Far (Mbit/s)": f"{far / MEGABIT:.2f}",
        "Lesser over greater": f"{min(near, far) / max(near, far, 1):.1%}",
        "Payload": f"{(near + far) / capacity:.1%}",
        "Queueing, 95% (ms)": f"{1000 * sorted(waits)[int(0.95 * len(waits))]:.1f}",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paths.near_and_far", description=__doc__)
    add_common(parser, DURATION)
    parser.add_argument("--capacity", type=parse_rate, default=20e6, help="of the uplink, such as 20M")
    settings = checked(parser, arguments)
    with exits_on_failure():
        rows = [
            measure(settings.capacity, settings.duration, settings.checkout) for _ in range(settings.runs)
        ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
