"""Joins what the relay sees of the network to the capacities that the controller shares out."""

from math import inf

from overlayd.control.controller import Controller
from overlayd.relay.relay import Relay
from overlayd.wire.exchange import Exchange
from overlayd.wire.messages import MeasureMessage
from overlayd.wire.share import Share


class Measuring:
    def __init__(self, exchange: Exchange, controller: Controller, relay: Relay) -> None:
        self.deadline = inf

    def adopt(self, share: Share) -> None:
        pass

    def receive(self, sender: str, message: MeasureMessage) -> None:
        pass

    def act(self) -> None:
        pass
