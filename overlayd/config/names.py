"""Names of hosts, links and flows."""

import re
import unicodedata
from typing import Annotated

from pydantic import BeforeValidator

from overlayd.config.errors import quote

MAX_NAME_BYTES = 100

# Control characters, line separators and surrogates.
_FORBIDDEN = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def parse_name(value: object) -> str:
    """The name as typed, in the one Unicode form that makes equal-looking names equal."""
    if not isinstance(value, str):
        raise ValueError(f"a name must be text, not {quote(value)}")
    if not value:
        raise ValueError("a name cannot be empty")
    # Composition shortens text at most threefold, so a longer text needs no closer look.
    name = unicodedata.normalize("NFC", value[: 4 * MAX_NAME_BYTES])
    if _FORBIDDEN.search(name):
        raise ValueError(f"the name {quote(name)} holds a control character or broken Unicode")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"the name {quote(name)} is longer than {MAX_NAME_BYTES} bytes")
    return name


Name = Annotated[str, BeforeValidator(parse_name)]
