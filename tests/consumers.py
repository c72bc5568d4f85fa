"""Producers and consumers for simulated hosts."""

import json

from overlayd.config.host.topics import TopicConfig
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.consumer import MAX_UNSENT_BYTES, Connection
from overlayd.topics.data.consumers.events import plain_line
from overlayd.topics.data.consumers.filters import parse_filter
from overlayd.topics.data.messages import read_messages
from overlayd.topics.data.source.topics import read_offering


class Reader:
    """A consumer's connection, which the test reads."""

    def __init__(self, feed, name=None, after=None, wanted=None, now=0.0):
        self.feed, self.writes, self.is_stuck, self.is_closed = feed, [], False, False
        self.connection = Connection(self, plain_line, b"", wanted and parse_filter(wanted))
        self.consumer = feed.join(self.connection, name, after, now)

    def write(self, data):
        self.writes.append(data)

    def get_write_buffer_size(self):
        return MAX_UNSENT_BYTES + 1 if self.is_stuck else 0

    def is_closing(self):
        return self.is_closed

    def close(self):
        self.is_closed = True

    abort = close

    def events(self):
        lines, self.writes = b"".join(self.writes).splitlines(), []
        return list(map(json.loads, lines))

    def news(self):
        """A message as its number, a status as itself, and a gap as what it missed."""
        brief = {
            "message": lambda event: event["data"]["n"],
            "status": lambda event: event["status"],
            "gap": lambda event: f"missed {event['missed']}",
            "end": lambda event: f"end, retry {event['retry']}",
        }
        return [brief[event["type"]](event) for event in self.events()]


def offer(host, topics, cpu=None):
    """`topics` is as in a host config."""
    configs = {name: TopicConfig.model_validate(keys) for name, keys in topics.items()}
    host.parts["topics"].offer(cpu, {name: read_offering(name, config) for name, config in configs.items()})


def connect(host, topic, class_name="default", **options):
    terms = ClassPolicy.decode(host.parts["topics"].sources.find(topic).classes[class_name].terms)
    return Reader(host.parts["topics"].feeds.open(topic, class_name, terms), now=host.exchange.now, **options)


def disconnect(host, reader):
    reader.close()
    reader.feed.leave(reader.consumer, reader.connection, host.exchange.now)
    host.parts["topics"].feeds.recheck()


def publish(host, topic, numbers, padding=0, wait=5.0):
    body = b"".join(b'{"n":%d,"p":"%b"}\n' % (number, b"x" * padding) for number in numbers)
    sources = host.parts["topics"].sources
    return sources.publish(sources.source(topic), read_messages(body), wait, lambda: None)
