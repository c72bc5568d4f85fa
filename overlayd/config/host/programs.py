"""A flow that a program carries itself, as it is registered through the API."""

from typing import Annotated

from pydantic import BeforeValidator

from overlayd.config.base import one_or_more
from overlayd.config.host.streams import Entitlement
from overlayd.config.names import Name
from overlayd.config.scenario.routes import Route

MAX_PROGRAM_FLOWS = 256


class Registration(Entitlement):
    """It uses this host's uplink and the `route`; with `to`, also that host's downlink and the path there."""

    to: Name | None = None
    route: Annotated[Route, BeforeValidator(one_or_more)] = ()
