"""What a class's consumers may see and must show. The source sets it, and every host enforces it."""

import hmac
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from overlayd.config.host.topics import MAX_RETENTION, ClassConfig


class ClassPolicy(BaseModel):
    # A setting that this version does not know may be a restriction, so it cannot be ignored.
    model_config = ConfigDict(frozen=True, extra="forbid")

    hide: tuple[str, ...] = ()
    # Seconds; only a class with acknowledged delivery has it.
    retention: float | None = Field(default=None, gt=0, le=MAX_RETENTION)
    token_hash: str | None = Field(default=None, repr=False, pattern="^[0-9a-f]{64}$")
    public: bool = False

    @classmethod
    def of(cls, topic: str, config: ClassConfig, token: str | None) -> Self:
        return cls(
            hide=config.hide,
            retention=config.retention if config.delivery == "acknowledged" else None,
            token_hash=token and _hash(topic, token),
            public=config.public,
        )

    @classmethod
    def decode(cls, blob: bytes) -> Self | None:
        """None if it cannot be understood."""
        try:
            return cls.model_validate_json(blob or b"{}")
        except ValidationError:
            return None

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode()

    def is_token(self, topic: str, given: str) -> bool:
        return self.token_hash is not None and hmac.compare_digest(_hash(topic, given), self.token_hash)


def _hash(topic: str, token: str) -> str:
    return hmac.digest(token.encode(errors="backslashreplace"), topic.encode(), "sha256").hex()
