"""The topics that a host is the source of. Rates here are in messages per second."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field

from overlayd.config.base import Section, is_null, one_or_more
from overlayd.config.errors import Problem, quote
from overlayd.config.names import Name
from overlayd.config.paths import FilePath
from overlayd.config.quantities import Duration, Number, between, rate_range_problems, whole_number
from overlayd.config.scenario.topics import Cost, MessageRate
from overlayd.config.utility import Utility

MAX_SOURCED_TOPICS = 256
MAX_TOPIC_CLASSES = 64
MAX_HIDDEN_FIELDS = 16
MAX_MESSAGE_BYTES = 64_000
MAX_RETENTION = 3600.0
DEFAULT_CLASS = "default"


def _field_name(name: str) -> str:
    # Taken as one name, `hide: buyer, seller` would hide nothing.
    if "," in name or name != name.strip() or not all(name.split(".")):
        raise ValueError(f"{quote(name)} is not one field, such as price or buyer.name; a list is [a, b]")
    return name


def _log1p_by_default(given: object) -> object:
    """`log` is worth nothing up to one message a second, so a slow topic would admit nobody."""
    return given | {"kind": "log1p"} if isinstance(given, dict) and is_null(given.get("kind")) else given


_Size = Annotated[int, whole_number(1, MAX_MESSAGE_BYTES, f"a number of bytes from 1 to {MAX_MESSAGE_BYTES}")]
_FieldName = Annotated[Name, AfterValidator(_field_name)]


class ClassConfig(Section):
    """Alike consumers, at any host. `cost` is in CPU units for each message and admitted consumer."""

    utility: Annotated[Utility, BeforeValidator(_log1p_by_default)] = Utility(kind="log1p")
    cost: Cost = 1.0
    hide: Annotated[
        tuple[_FieldName, ...], Field(max_length=MAX_HIDDEN_FIELDS), BeforeValidator(one_or_more)
    ] = ()
    delivery: Literal["best_effort", "acknowledged"] = "best_effort"
    retention: Annotated[Duration, between(0.1, MAX_RETENTION, "{:g} s".format)] = 30.0
    token_file: FilePath | None = None
    public: bool = False

    @classmethod
    def _why_unknown(cls, key: str, value: object) -> str:
        if key in ("host", "consumers"):
            return "only a scenario takes this key; here a class is whoever connects, at any host"
        if key == "token":
            return "a token is not written in the config; put it in a file, and name that with token_file"
        return super()._why_unknown(key, value)

    def problems(self) -> Iterator[Problem]:
        if "retention" in self.model_fields_set and self.delivery != "acknowledged":
            yield Problem(("retention",), "only a class with `delivery: acknowledged` takes this key")
        if self.public and self.token_file is not None:
            yield Problem(("public",), "a class is either public or has a token_file")


class TopicConfig(Section):
    """`host_cost` is in CPU units for each message, at each host that takes it."""

    min_rate: Number = 0.0
    max_rate: MessageRate = 1000.0
    message_size: _Size = 200
    host_cost: Cost = 0.0
    overflow: Literal["push_back", "latest"] = "push_back"
    key: _FieldName | None = None
    classes: dict[Name, ClassConfig] = Field(
        default={DEFAULT_CLASS: ClassConfig()}, max_length=MAX_TOPIC_CLASSES
    )

    def relative_to(self, folder: Path) -> Self:
        classes = {
            name: entry.model_copy(update={"token_file": entry.token_file and folder / entry.token_file})
            for name, entry in self.classes.items()
        }
        return self.model_copy(update={"classes": classes})

    @classmethod
    def prepare(cls, given: dict[str, Any]) -> dict[str, Any]:
        # Without this, commenting out the last guarded class would open the topic as `default`.
        return given | {"classes": {}} if "classes" in given and is_null(given["classes"]) else given

    @classmethod
    def _why_unknown(cls, key: str, value: object) -> str:
        if key == "source":
            return "only a scenario takes this key; this host is the source of the topics in its config"
        if key == "link_cost":
            return "only a scenario takes this key; here it follows from message_size"
        return super()._why_unknown(key, value)

    def problems(self) -> Iterator[Problem]:
        yield from rate_range_problems(self.min_rate, self.max_rate, in_messages=True)
        if self.key is not None and self.overflow != "latest":
            yield Problem(("key",), "only a topic with `overflow: latest` takes this key")
        if not self.classes:
            yield Problem(("classes",), f"name a class, or leave this key out for one called {DEFAULT_CLASS}")
