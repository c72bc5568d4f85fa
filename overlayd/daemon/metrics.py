"""The metrics that belong to no kind of traffic. Only the host that decides a figure exports it."""

import socket
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from overlayd import __version__
from overlayd.host.status.state import host_state
from overlayd.runtime.driver import Driver
from overlayd.runtime.metrics import column, counter, gauge
from overlayd.runtime.net.sockets import kernel_drops
from overlayd.wire.errors import Reason

BYTES_PER_BIT = 1 / 8

# The name, the key of the state that it comes from, and its help text.
_OF_FLOWS = (
    ("rate_bytes_per_second", "rate", "The rate at which the flow may send now."),
    ("relay_price", "relay_price", "What the flow would pay for one more Mbit/s from its parent."),
    ("min_rate_bytes_per_second", "min_rate", "The least that the flow needs."),
)
_OF_LINKS = (
    ("imbalance_ratio", "imbalance", "How far the link's price is from settled."),
    ("price", "price", "The utility that one more Mbit/s of the link would add."),
    ("load_bytes_per_second", "load", "The sum of the rates of the link's flows."),
    ("capacity_bytes_per_second", "capacity", "The capacity of the link."),
    (
        "effective_capacity_bytes_per_second",
        "effective_capacity",
        "The most load that the bounds over the link allow.",
    ),
)
# The name, the measure and key of the bound that it comes from, and its help text.
_OF_BOUNDS = (
    ("flow_max_delay_seconds", "delay", "limit", "The flow's bound on delay."),
    ("flow_delay_seconds", "delay", "level", "The bounded flow's delay, by the model."),
    ("flow_measured_delay_seconds", "delay", "measured", "The bounded flow's mean delay, as measured."),
    ("flow_max_degradation", "degradation", "limit", "The flow's bound on degradation."),
    ("flow_degradation", "degradation", "level", "The bounded flow's degradation, by the model."),
)


@dataclass(eq=False)
class HostCollector(Collector):
    driver: Driver

    def collect(self) -> Iterator[Metric]:
        driver, exchange, member = self.driver, self.driver.host.exchange, self.driver.host.member
        yield gauge("build_info", "The running version.", {__version__: 1}, "version")
        state: Mapping[str, Any] = host_state(driver.host)
        for label, table in ("flow", _OF_FLOWS), ("link", _OF_LINKS):
            for name, key, text in table:
                scale = BYTES_PER_BIT if name.endswith("bytes_per_second") else 1
                yield gauge(f"{label}_{name}", text, column(state[f"{label}s"], key, scale), label)
        yield from bound_metrics(state["flows"])

        rejected = {reason.value: exchange.rejected[reason] for reason in Reason}
        yield counter(
            "rejected_messages", "Datagrams and messages that were dropped unread.", rejected, "reason"
        )
        yield counter("sent_messages", "Control messages sent.", exchange.sent_messages)
        yield counter("sent_bytes", "Bytes sent to other hosts.", driver.sent_bytes)
        yield counter("received_bytes", "Bytes received from anyone.", driver.received_bytes)
        unsent = driver.udp.unsent + driver.tcp.unsent
        yield counter("unsent_datagrams", "Datagrams that no socket would take.", unsent)
        silent = sum(map(exchange.is_silent, member.partners))
        yield gauge("silent_partners", "Hosts that this one needs and cannot reach.", silent)
        yield gauge("coordinator_reachable", "Whether the coordinator answers.", member.is_in_touch)
        if driver.host.coordinator is not None:
            roster = driver.host.coordinator.roster
            staying = (name for name, entry in roster.members.items() if not entry.profile.leaving)
            is_up = {name: not roster.failure_detector.is_unreachable(name) for name in staying}
            is_up |= dict.fromkeys(roster.lost, False)
            yield gauge("member_up", "0 if out of reach or recently lost.", is_up, "member")

        sockets = {name: sock for sock, name in driver.inputs.items()}
        sizes = {name: sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) for name, sock in sockets.items()}
        yield gauge("receive_buffer_bytes", "What the kernel has granted.", sizes, "socket")
        drops = {name: kernel_drops(sock) for name, sock in sockets.items()}
        yield counter(
            "kernel_dropped_datagrams", "Dropped before the daemon could read them.", drops, "socket"
        )


def bound_metrics(flows: Mapping[str, Any]) -> Iterator[Metric]:
    """`flows` are those of the host's state."""
    bounds = {
        (name, measure): b for name, flow in flows.items() for measure, b in flow.get("bounds", {}).items()
    }
    for name, wanted, key, text in _OF_BOUNDS:
        samples = {flow: bound[key] for (flow, measure), bound in bounds.items() if measure == wanted}
        yield gauge(name, text, samples, "flow")
    text = "The utility that one more second of delay, or unit of degradation, would add."
    yield gauge("flow_bound_price", text, column(bounds, "price"), "flow", "measure")
