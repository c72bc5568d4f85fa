"""How a type of message travels."""

from typing import NamedTuple


class MessageType(NamedTuple):
    code: int
    subject_fields: int
    # Periodic messages are sent even when unchanged, and not sent again when lost.
    periodic: bool = False
