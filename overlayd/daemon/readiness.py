"""What probes and systemd are told."""

from overlayd.host.host import Host


def why_not_ready(host: Host) -> str | None:
    """A host carries on without its coordinator, but one that the coordinator refuses needs its operator."""
    is_refused = host.exchange.key_hint is not None or host.exchange.is_name_taken
    return host.why_not_ready() or (host.member.obstacle() if is_refused else None)
