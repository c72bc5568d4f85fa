"""Network namespaces with no name. Only a descriptor holds each, so none outlives this process."""

import ctypes
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from overlayd.config.errors import InputError
from overlayd.testbed.errors import TestbedError

TOOLS = ("ip", "tc", "bridge")
TOOL_TIMEOUT = 60.0
_CLONE_NEWNET = 0x40000000
_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)


def check_machine() -> None:
    """Raises `InputError` unless namespaces can be built here."""
    if sys.platform != "linux":
        raise InputError("--netns: network namespaces need Linux")
    if os.geteuid() != 0:
        raise InputError("--netns: only root can make network namespaces; run this with sudo")
    if missing := [tool for tool in TOOLS if shutil.which(tool) is None]:
        raise InputError(f"--netns: cannot find {', '.join(missing)} on the PATH; install iproute2")
    try:
        Namespace().close()
    except OSError as error:
        raise InputError(
            f"--netns: cannot make a network namespace: {error.strerror}; "
            "a container needs the capabilities SYS_ADMIN and NET_ADMIN"
        ) from None


class Namespace:
    def __init__(self) -> None:
        with _returning():
            _check(_libc.unshare(_CLONE_NEWNET))
            self.descriptor = os.open(_OWN_NAMESPACE, os.O_RDONLY)

    @property
    def path(self) -> str:
        """For `nsenter --net=PATH`."""
        return f"/proc/{os.getpid()}/fd/{self.descriptor}"

    def close(self) -> None:
        os.close(self.descriptor)

    def entered(self) -> AbstractContextManager[None]:
        """Sockets and processes made meanwhile stay inside. It moves the whole thread: never await in it."""
        return inside(self.descriptor)

    def open_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.entered():
            return socket.socket(family, kind, protocol)

    def configure(self, settings: Mapping[str, int | str]) -> None:
        """Sets sysctls, named by their paths under /proc/sys/net."""
        with self.entered():
            for name, value in settings.items():
                Path("/proc/sys/net", name).write_text(str(value))

    def run_batch(self, command: str, lines: Iterable[str]) -> None:
        """Gives the lines to one process of an iproute2 tool."""
        script = list(lines)
        with self.entered():
            # In a session of its own, so that Ctrl-C is not mistaken for its failure.
            done = subprocess.run(
                [*command.split(), "-batch", "-"],
                input="".join(f"{line}\n" for line in script),
                capture_output=True,
                text=True,
                timeout=TOOL_TIMEOUT,
                start_new_session=True,
            )
        if done.returncode:
            cause, _, number = done.stderr.strip().partition("Command failed -:")
            line = script[int(number) - 1] if number.isdigit() else "-batch"
            raise TestbedError(f"`{command} {line}` failed: {cause.strip()}")


@contextmanager
def inside(descriptor: int) -> Iterator[None]:
    """Moves this thread into the namespace that the descriptor holds."""
    with _returning():
        _check(_libc.setns(descriptor, _CLONE_NEWNET))
        yield


@contextmanager
def _returning() -> Iterator[None]:
    home = os.open(_OWN_NAMESPACE, os.O_RDONLY)
    try:
        yield
    finally:
        try:
            # Where leaving was refused, so is returning, which would hide the first error.
            if not os.path.samestat(os.fstat(home), Path(_OWN_NAMESPACE).stat()):
                _check(_libc.setns(home, _CLONE_NEWNET))
        finally:
            os.close(home)


def _check(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
