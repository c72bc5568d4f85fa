"""What a running daemon does for its supervisor: it reloads when asked, and says how it is."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from overlayd.daemon.memory import keep_memory_level
from overlayd.daemon.notify import Notifier
from overlayd.daemon.reload import Reloader
from overlayd.host.host import Host

REPORT_INTERVAL = 1.0


@contextmanager
def hangups() -> Iterator[asyncio.Event]:
    """Set by SIGHUP, also by one that came while the command line was holding it back."""
    loop, hangup = asyncio.get_running_loop(), asyncio.Event()
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    try:
        yield hangup
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        loop.remove_signal_handler(signal.SIGHUP)
        if signal.SIGHUP in mask:
            # Threads that began since do not block it.
            signal.signal(signal.SIGHUP, signal.SIG_IGN)


@contextmanager
def supervised(reloader: Reloader, notifier: Notifier, hangup: asyncio.Event) -> Iterator[None]:
    """Ready means listening: a member whose coordinator is down must not hold up the machine's boot."""
    notifier.ready(_status(reloader))
    jobs = _reload_when_asked(reloader, notifier, hangup), _report(reloader, notifier), keep_memory_level()
    tasks = [reloader.driver.supervise(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        notifier.stopping()


async def _reload_when_asked(reloader: Reloader, notifier: Notifier, hangup: asyncio.Event) -> None:
    while True:
        await hangup.wait()
        hangup.clear()
        notifier.reloading()
        await reloader.reload()
        notifier.ready(_status(reloader))


async def _report(reloader: Reloader, notifier: Notifier) -> None:
    """On the event loop, so that the watchdog starves if the loop hangs."""
    while True:
        notifier.beat()
        notifier.status(_status(reloader))
        reloader.output.report_suppressed()
        await asyncio.sleep(min(REPORT_INTERVAL, notifier.beat_interval))


def why_not_ready(host: Host) -> str | None:
    """A host carries on without its coordinator, but one that the coordinator refuses needs its operator."""
    is_refused = host.exchange.key_hint is not None or host.exchange.is_name_taken
    return host.why_not_ready() or (host.member.obstacle() if is_refused else None)


def _status(reloader: Reloader) -> str:
    host = reloader.driver.host
    parts = [why_not_ready(host) or f"{host.name} is {'the coordinator' if host.coordinator else 'a member'}"]
    if reloader.has_failed:
        parts.append("the last reload failed")
    if reloader.awaiting_restart:
        parts.append(f"a restart is needed for {', '.join(reloader.awaiting_restart)}")
    return "; ".join(parts)
