"""A host's roles in setting topics' rates: one for each topic that it is the source of, and admission."""

from math import inf

from overlayd.pricing.controller import Controller
from overlayd.pricing.role import Role
from overlayd.session.exchange import Exchange
from overlayd.topics.pricing.admission import AdmissionControl
from overlayd.topics.pricing.source import TopicSource
from overlayd.wire.share import Share


class TopicRoles:
    def __init__(self, exchange: Exchange, controller: Controller) -> None:
        self.sources: dict[str, TopicSource] = {}
        self.admission = AdmissionControl(exchange, controller.agenda)
        self.admission.retired = True
        self._exchange = exchange
        self._controller = controller
        self._classic = controller.classic

    def adopt(self, share: Share) -> list[Role]:
        agenda, classic = self._controller.agenda, self._controller.classic
        known, self.sources = self.sources if classic is self._classic else {}, {}
        self._classic = classic
        for name, role in share.sources.items():
            self.sources[name] = known.get(name) or TopicSource(name, role, self._exchange, agenda, classic)
            self.sources[name].adopt(role)
        self.admission.adopt(share)
        return [*self.sources.values(), *([self.admission] if self.admission.by_topic else [])]

    def recheck(self) -> None:
        for source in self.sources.values():
            source.recheck()
        self.admission.recheck()

    def limit(self, name: str, demand: float) -> None:
        """Tells a source how much there is to send."""
        source = self.sources.get(name)
        if source is not None and source.demand != demand:
            source.demand = demand
            source.recheck()
            self._controller.agenda.due[source] = None

    def connect(self, topic: str, class_name: str, count: int) -> None:
        """Tells how many consumers of a class are at this host."""
        self.admission.connect(topic, class_name, count)
        self._controller.agenda.due[self.admission] = None

    def limit_cpu(self, units_per_second: float | None) -> None:
        capacity = inf if units_per_second is None else units_per_second
        if capacity != self.admission.capacity:
            self.admission.capacity = capacity
            self.admission.recheck()
            self._controller.agenda.due[self.admission] = None
