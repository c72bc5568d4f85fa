"""A flow that a program carries itself, as it is registered through the API."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from overlayd.config.host.streams import Entitlement, one_or_more
from overlayd.config.names import Name
from overlayd.config.scenario.schema import MAX_ROUTE_LINKS

MAX_PROGRAM_FLOWS = 256


class Registration(Entitlement):
    """It uses this host's uplink and the `route`; with `to`, also that host's downlink and the path there."""

    to: Name | None = None
    route: Annotated[tuple[Name, ...], Field(max_length=MAX_ROUTE_LINKS), BeforeValidator(one_or_more)] = ()
