"""Opening sessions. Each side proves that it is live by echoing a nonce that the other has just made up.

That needs no clock and no stored state, so a recording is worthless after a restart too.
"""

from collections.abc import Callable

from overlayd.session.crypto import EPOCH_BYTES, NONCE_BYTES, Boot, Keys, Session
from overlayd.session.peer import Peer
from overlayd.wire.codec import decode_greeting, pack
from overlayd.wire.errors import Reason, Rejected
from overlayd.wire.messages import Greeting

RandomBytes = Callable[[int], bytes]


class Handshaker:
    def __init__(self, name: str, keys: Keys, is_coordinator: bool, random_bytes: RandomBytes) -> None:
        self._name = name
        self._is_coordinator = is_coordinator
        self._random_bytes = random_bytes
        self._boot = Boot(keys, random_bytes(EPOCH_BYTES))
        self._call_nonce = self.new_nonce()

    @property
    def keys(self) -> Keys:
        return self._boot.keys

    def use_keys(self, keys: Keys) -> None:
        self._boot.use_keys(keys)

    def new_nonce(self) -> bytes:
        return self._random_bytes(NONCE_BYTES)

    def call(self, last_coordinator: Peer | None) -> bytes:
        """A greeting for whichever host is the coordinator now."""
        if last_coordinator is not None:
            # It may be greeting us too. With one nonce, both handshakes end in the same session.
            self._call_nonce = last_coordinator.nonce
        return self._seal(None, self._call_nonce, None, final=False)

    def opening(self, peer: Peer) -> bytes:
        return self._seal(peer.name, peer.nonce, None, final=False)

    def final(self, name: str, session: Session) -> bytes:
        return self._seal(name, *session.nonces, final=True)

    def read(self, datagram: bytes) -> tuple[bytes, int, Greeting]:
        """The epoch, counter and content of an authentic greeting that is meant for this host."""
        epoch, counter, plain = self._boot.open(datagram)
        greeting = decode_greeting(plain)
        is_namesake = greeting.name == self._name and (greeting.to is not None or epoch == self._boot.epoch)
        if (is_namesake and not greeting.name_taken) or greeting.to not in (None, self._name):
            raise Rejected(Reason.MISDIRECTED)
        if greeting.to is None and not self._is_coordinator:
            raise Rejected(Reason.MISDIRECTED)
        return epoch, counter, greeting

    def reply(self, peer: Peer, opening: Greeting) -> bytes:
        return self._seal(peer.name, peer.nonce, opening.nonce, final=False)

    def refusal(self, greeting: Greeting) -> bytes:
        """Tells the sender that a live host has its name."""
        fields = (self._name, greeting.name, self.new_nonce(), greeting.nonce, True, True, True)
        return self._seal_plain(pack(fields))

    def is_own_nonce(self, nonce: bytes | None, peer: Peer | None) -> bool:
        return nonce == self._call_nonce or (peer is not None and nonce == peer.nonce)

    def is_about_this_boot(self, hint: bytes) -> bool:
        return hint[1:] == self._boot.epoch

    def is_stale(self, greeting: Greeting, peer: Peer | None) -> bool:
        """Whether it echoes a nonce that is neither unused nor that of the current session."""
        echo = greeting.echo
        if echo is None or (greeting.coordinator and echo == self._call_nonce):
            return False
        if peer is None:
            return True
        return echo != peer.nonce and (peer.session is None or peer.session.nonces != (echo, greeting.nonce))

    def session_from(self, peer: Peer, greeting: Greeting) -> Session:
        """The session that a greeting which is not stale completes: the current one again, or a new one."""
        echo = greeting.echo
        assert echo is not None
        if peer.session is not None and peer.session.nonces == (echo, greeting.nonce):
            return peer.session
        peer.nonce = self.new_nonce()
        if echo == self._call_nonce:
            self._call_nonce = self.new_nonce()
        return Session(self.keys, (self._name, peer.name), (echo, greeting.nonce))

    def _seal(self, to: str | None, nonce: bytes, echo: bytes | None, final: bool) -> bytes:
        return self._seal_plain(pack(Greeting(self._name, to, nonce, echo, final, self._is_coordinator)))

    def _seal_plain(self, plain: bytes) -> bytes:
        if self._boot.is_spent:
            self._boot = Boot(self.keys, self._random_bytes(EPOCH_BYTES))
        return self._boot.seal(plain)
