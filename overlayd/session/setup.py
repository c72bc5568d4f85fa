"""Whom a host greets and how it answers greetings: new sessions, contests for a name, and key hints."""

from math import inf

from overlayd.session.crypto import EPOCH_BYTES, KEY_HINT
from overlayd.session.handshake import Handshaker
from overlayd.session.peer import Address, Datagram, Peer
from overlayd.session.peers import News, Peers
from overlayd.wire.errors import Reason, Rejected
from overlayd.wire.messages import Greeting

MAX_PEERS = 65536
HINT_GAP = 0.05


class SessionSetup:
    def __init__(self, table: Peers, handshaker: Handshaker, wants_udp: bool) -> None:
        self._table = table
        self._handshaker = handshaker
        self._wants_udp = wants_udp
        self._hinted_at = -inf

    def call_coordinator(self, address: Address) -> None:
        table = self._table
        table.outbound.append((address, self._handshaker.call(table.peers.get(table.coordinator or ""))))

    def greetings(self, peer: Peer) -> list[Datagram]:
        """For a peer with which there is no working session."""
        now = self._table.now
        if peer.session is not None and peer.address is not None and not peer.is_lost(now):
            return [(peer.address, self._handshaker.final(peer.name, peer.session))]
        addresses = dict.fromkeys((peer.advertised, peer.address))
        if peer.advertised is not None and peer.needs_tcp(now):
            addresses[peer.advertised._replace(tcp=True)] = None
        return [(address, self._handshaker.opening(peer)) for address in addresses if address is not None]

    def renewals(self, peer: Peer) -> list[Datagram]:
        """For a peer whose session is due for a review. Until an opening is answered, it carries on."""
        assert peer.session is not None and peer.address is not None
        self._table.end_former_session(peer)
        now, address, renewal = self._table.now, peer.address, peer.renewal
        addresses = [address] if renewal.is_worn(now, peer.session.wear, len(peer.channel.inbox)) else []
        if self._wants_udp and address.tcp and not address.accepted and renewal.take_udp_turn(now):
            addresses.append(address._replace(tcp=False))
        return [(address, self._handshaker.opening(peer)) for address in addresses]

    def receive_hint(self, datagram: bytes, source: Address) -> None:
        table = self._table
        if not self._handshaker.is_about_this_boot(datagram):
            raise Rejected(Reason.MALFORMED)
        # A coordinator that answers has this key, and a hint kept now would be blamed for a later outage.
        if table.coordinator is None or table.is_silent(table.coordinator):
            table.key_hint = source

    def receive(self, datagram: bytes, source: Address) -> None:
        table, handshaker = self._table, self._handshaker
        epoch, counter, greeting = self._read(datagram, source)
        known = table.peers.get(greeting.name)
        if greeting.name_taken:
            if not handshaker.is_own_nonce(greeting.echo, known):
                raise Rejected(Reason.REPLAY)
            table.is_name_taken = True
            return
        # First, so that a recording neither starts a contest nor takes a place among the peers.
        if handshaker.is_stale(greeting, known):
            raise Rejected(Reason.REPLAY)
        if table.coordinator == table.name and self._is_contested(epoch, greeting, source):
            return
        if known is None and len(table.peers) >= MAX_PEERS:
            raise Rejected(Reason.TOO_MANY_PEERS)
        peer = table.touch(greeting.name)
        if epoch == peer.epoch:
            if counter <= peer.last_greeting:
                raise Rejected(Reason.REPLAY)
            peer.last_greeting = counter
        if greeting.echo is None:
            table.outbound.append((source, handshaker.reply(peer, greeting)))
            return
        session = handshaker.session_from(peer, greeting)
        if session is not peer.session:
            if not table.index_session(peer, session, is_same_boot=epoch == peer.epoch):
                return  # Two nonces that start alike; the next try has a new one.
            peer.epoch, peer.last_greeting, peer.address = epoch, counter, source
            peer.begin_session(session, greeting.final, table.now)
            if greeting.coordinator and table.coordinator != table.name:
                table.coordinator = peer.name
            table.arrivals.append((peer.name, News.CONNECTED))
        if not greeting.final:
            table.outbound.append((source, handshaker.final(peer.name, session)))

    def _read(self, datagram: bytes, source: Address) -> tuple[bytes, int, Greeting]:
        table = self._table
        try:
            return self._handshaker.read(datagram)
        except Rejected as rejection:
            # Only the other side can fix its key. The hint is rare and smaller than the greeting.
            may_hint = table.coordinator == table.name and table.now >= self._hinted_at + HINT_GAP
            if may_hint and rejection.reason is Reason.AUTHENTICATION:
                self._hinted_at = table.now
                table.outbound.append((source, bytes([KEY_HINT]) + datagram[1 : 1 + EPOCH_BYTES]))
            # Midway through a rotation, a coordinator may take this host's key and answer under another.
            coordinator = table.peers.get(table.coordinator or "")
            is_answer = coordinator is not None and coordinator.silent and source == coordinator.address
            if is_answer and rejection.reason is Reason.AUTHENTICATION:
                table.key_hint = source
            raise

    def _is_contested(self, epoch: bytes, greeting: Greeting, source: Address) -> bool:
        """A new boot gets a member's name only once the old one has failed to answer."""
        table = self._table
        peer = table.peers.get(greeting.name)
        is_taken: bool | None = greeting.name == table.name
        if peer is not None and epoch != peer.epoch:
            is_taken = table.touch(peer.name).is_still_there(table.now)
        if is_taken:
            table.outbound.append((source, self._handshaker.refusal(greeting)))
            raise Rejected(Reason.NAME_TAKEN)
        return is_taken is None
