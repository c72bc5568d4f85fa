"""Opens the listening sockets, or says plainly why it cannot."""

import errno
import socket
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from struct import Struct

from overlayd.config.address import Endpoint, split_zone
from overlayd.config.errors import InputError
from overlayd.config.udp_address import UdpAddress
from overlayd.runtime.net.multicast import join_group
from overlayd.runtime.net.zones import host_of, socket_address

BACKLOG = 1024
_FREE_PORT_TRIES = 20
# From asm/socket.h and linux/sock_diag.h: the ninth figure is the number of drops.
_SO_MEMINFO = 55
_MEMINFO_DROPS = Struct("=32xI")
_CAUSES = {
    errno.EADDRINUSE: "the port is in use",
    errno.EADDRNOTAVAIL: "this machine does not have that address",
    errno.ENODEV: "no interface has that `localaddr` or zone, or a route to the group",
    errno.EINVAL: "a link-local address needs its zone, as in [fe80::1%eth0]",
    errno.EAFNOSUPPORT: "this machine has no IPv6",
    errno.EACCES: "permission denied; ports below 1024 need privileges",
}


def _open(kind: socket.SocketKind, key: str, endpoint: Endpoint | UdpAddress) -> socket.socket:
    """`key` is the config key that an error should name. A UDP socket joins the group that it is bound to."""
    try:
        return _bind(endpoint, kind)
    except OSError as error:
        raise _cannot_listen(key, endpoint, error) from None


open_listener, open_input = partial(_open, socket.SOCK_STREAM), partial(_open, socket.SOCK_DGRAM)


def open_overlay_sockets(endpoint: Endpoint) -> tuple[socket.socket, socket.socket]:
    """A UDP socket and a TCP listener on one port."""
    tries = 1 if endpoint.port else _FREE_PORT_TRIES
    while True:
        listener = open_listener("listen", endpoint)
        try:
            return _bind(bound_to(listener), socket.SOCK_DGRAM), listener
        except OSError as error:
            listener.close()
            tries -= 1
            if not tries:
                raise _cannot_listen("listen", endpoint, error) from None


def bound_to(sock: socket.socket) -> Endpoint:
    return Endpoint(host_of(sock.getsockname()), sock.getsockname()[1])


def cause_of(error: OSError) -> str:
    return _CAUSES.get(error.errno or 0) or error.strerror or str(error)


def kernel_drops(sock: socket.socket) -> int | None:
    """How often the receive buffer had no room, where the system tells."""
    if sys.platform != "linux":
        return None
    try:
        figures = sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
    except OSError:
        return None
    return _MEMINFO_DROPS.unpack(figures)[0] if len(figures) == _MEMINFO_DROPS.size else None


def preferred(addresses: Iterable[str]) -> str:
    """One of a name's addresses. Most programs that take UDP listen on IPv4 only."""
    return min(addresses, key=lambda address: (":" in address, address))


def plain_ip(host: str) -> str:
    """An IPv4 address as itself, also when a dual-stack socket reports it."""
    return host[7:] if host.startswith("::ffff:") and "." in host else host


def _bind(endpoint: Endpoint | UdpAddress, kind: socket.SocketKind) -> socket.socket:
    host, zone = split_zone(endpoint.host)
    # Where a name has both, IPv4 is what more peers can reach.
    family, *_, found = min(socket.getaddrinfo(host, endpoint.port, type=kind), key=lambda found: found[0])
    host = f"{found[0]}%{zone}" if zone else host_of(found)
    address = socket_address(host, endpoint.port)
    if host == "::" and not _has_ipv6():
        family, address = socket.AF_INET, ("0.0.0.0", endpoint.port)
    with ExitStack() as on_failure:
        sock = on_failure.enter_context(socket.socket(family, kind))
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        if kind == socket.SOCK_STREAM:
            # Not on UDP, where it would let two daemons share the port.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        elif Endpoint(host, 0).is_multicast:
            join_group(sock, UdpAddress(*endpoint)._replace(host=host))
        sock.bind(address)
        if kind == socket.SOCK_STREAM:
            sock.listen(BACKLOG)
        sock.setblocking(False)
        on_failure.pop_all()
    return sock


def _has_ipv6() -> bool:
    try:
        socket.socket(socket.AF_INET6, socket.SOCK_DGRAM).close()
    except OSError as error:
        return error.errno != errno.EAFNOSUPPORT
    return True


def _cannot_listen(key: str, endpoint: Endpoint | UdpAddress, error: OSError) -> InputError:
    return InputError(f"{key}: cannot listen on {endpoint}: {cause_of(error)}")
