"""Makes a simulated host, which holds the key, say things that are well formed and absurd."""

from contextlib import suppress

from pydantic import ValidationError

from overlayd.transport.packet import HEADER
from overlayd.wire.codec import decode_message, pack, unpack
from overlayd.wire.errors import Rejected
from overlayd.wire.messages import MESSAGE_TYPES, PART_BYTES
from overlayd.wire.share import SHARE
from protocol.generate import MESSAGES
from tests.fuzz.absurd import absurd
from tests.fuzz.bazaar import SCHEMAS

TRIES = 20
_HEADER_RANGES = (2**32, 2**64, 2**64, 2**16, 2**8, 2**32)


def _names_in(value):
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | tuple | list):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _names_in(item)


class Liar:
    def __init__(self, bazaar, name, draw):
        self._bazaar, self._name, self._draw = bazaar, name, draw
        self._exchange = bazaar.hosts[name].exchange
        self._post, self._send_data = self._exchange.post, self._exchange.send_data
        self._others = [other for other in bazaar.hosts if other != name]
        shares = [SHARE.dump_python(host.member.share) for host in bazaar.hosts.values() if host.member.share]
        self._names = list(dict.fromkeys([*bazaar.hosts, *_names_in(shares)]))

    def twist_messages(self, kinds, chance):
        """Changes that share of its own messages of these kinds."""

        def post(addressee, message, **options):
            if addressee != self._name and type(message) in kinds and self._draw.random() < chance:
                message = self._twisted(message)
            self._post(addressee, message, **options)

        self._exchange.post = post

    def twist_data(self, chance):
        def send_data(peer, packets, *rest):
            twisted = [self._twisted_packet(p) if self._draw.random() < chance else p for p in packets]
            self._send_data(peer, twisted, *rest)

        self._exchange.send_data = send_data

    def repeat_gossip(self, count):
        """Says what anybody has said or might say, to anybody."""
        hosts, draw = self._bazaar.hosts, self._draw
        heard = [(name, *words) for name in self._others for words in hosts[name].exchange.last_words()]
        own = [(name, said) for name, sender, said in heard if sender == self._name]
        gossip = [*(said for _, _, said in heard), *MESSAGES]
        for _ in range(count):
            to, said = draw.choice(own) if own and draw.random() < 0.7 else (None, draw.choice(gossip))
            if type(said) not in SCHEMAS:
                self._post(to or draw.choice(self._others), self._twisted(said))
        self._bazaar.network.act(self._name, lambda _: None)

    def forge(self, addressee, kind, document):
        """Sends a document with a few parts changed."""
        schema = SCHEMAS[kind]
        plain = unpack(pack(schema.dump_python(document)), 1 << 20)
        for _ in range(self._draw.choice([1, 2, 6]) * 3):
            with suppress(ValidationError):
                schema.validate_python(changed := absurd(plain, self._draw, self._names))
                plain = changed
        self.send(addressee, kind, plain)

    def send(self, addressee, kind, plain):
        """Past the check of what hosts put out."""
        data, version = pack(plain), self._exchange.serial()
        starts = range(0, len(data), PART_BYTES)
        for number, start in enumerate(starts):
            part = kind(number, len(starts), version, data[start : start + PART_BYTES])
            type(self._exchange).post(self._exchange, addressee, part)
        self._bazaar.network.act(self._name, lambda _: None)

    def _twisted(self, message):
        changes = self._draw.choice([1, 1, 2, 4])
        # With its names and serial numbers intact, a message gets furthest.
        figures = [at for at, value in enumerate(message) if isinstance(value, float | tuple)]
        places = figures if figures and self._draw.random() < 0.6 else range(len(message))
        for _ in range(TRIES):
            fields = list(message)
            at = self._draw.choice(places)
            fields[at] = absurd(fields[at], self._draw, self._names)
            with suppress(Rejected):
                message = decode_message((MESSAGE_TYPES[type(message)].code, *fields))
                if not (changes := changes - 1):
                    break
        return message

    def _twisted_packet(self, packet):
        draw, fields, payload = self._draw, list(HEADER.unpack_from(packet)), packet[HEADER.size :]
        at = draw.randrange(len(fields) + 3)
        if at < len(fields):
            fields[at] = draw.choice([absurd(fields[at], draw, ()), draw.getrandbits(6)]) % _HEADER_RANGES[at]
        else:
            # Headers of the layers above are at the front.
            front = draw.choice([3, 16, 200])
            payload = (absurd(payload[:front], draw, ()) + payload[front:])[: len(payload)]
        return HEADER.pack(*fields) + payload
