"""The value types of the protocol. Their bounds keep NaN and overflow from spreading between hosts."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from overlayd.config.base import Section
from overlayd.config.degradation import Degradation
from overlayd.config.utility import Utility

LEAST_RATE = 1e-30
MAX_RATE = 1e12
MAX_PRICE = 1e200
MAX_REMARK = 400
MAX_COUNT = 65535

Label = Annotated[str, Field(strict=True, min_length=1, max_length=128)]
HostAddress = Annotated[str, Field(strict=True, min_length=1, max_length=255)]
Remark = Annotated[str, Field(strict=True, max_length=MAX_REMARK)]
ChannelNumber = Annotated[int, Field(strict=True, ge=0, lt=2**32)]
PacketNumber = Annotated[int, Field(strict=True, ge=0, lt=2**64)]
Count = Annotated[int, Field(strict=True, ge=0, le=MAX_COUNT)]
Port = Annotated[int, Field(strict=True, ge=1, le=65535)]
Flag = Annotated[bool, Field(strict=True)]
Nonce = Annotated[bytes, Field(strict=True, min_length=16, max_length=16)]
Serial = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Seconds = Annotated[float, Field(strict=True, ge=0, le=1e12, allow_inf_nan=False)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1, allow_inf_nan=False)]

Rate = Annotated[float, Field(strict=True, ge=0, le=MAX_RATE, allow_inf_nan=False, description="Mbit/s")]
PositiveRate = Annotated[Rate, Field(ge=LEAST_RATE)]
Worth = Annotated[
    float, Field(strict=True, ge=0, le=MAX_PRICE, allow_inf_nan=False, description="utility per Mbit/s")
]
Weight = Annotated[float, Field(strict=True, ge=1 / MAX_PRICE, le=MAX_PRICE, allow_inf_nan=False)]
Offset = Annotated[float, Field(strict=True, ge=-MAX_PRICE, le=MAX_PRICE, allow_inf_nan=False)]


def _known_keys(section: type[Section]) -> BeforeValidator:
    """In a user's file an unknown key is a mistake; here it is from a later version."""

    def keep(given: object) -> object:
        if isinstance(given, dict):
            return {key: value for key, value in given.items() if key in section.model_fields}
        return given

    return BeforeValidator(keep)


SharedUtility = Annotated[Utility, _known_keys(Utility)]
SharedDegradation = Annotated[Degradation, _known_keys(Degradation)]
