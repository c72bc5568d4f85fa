"""A utility, or another section of a config, as documents carry it."""

from typing import Annotated

from pydantic import BeforeValidator

from overlayd.config.base import Section
from overlayd.config.utility import Utility


def known_keys(section: type[Section]) -> BeforeValidator:
    """In a user's file an unknown key is a mistake; here it is from a later version."""

    def keep(given: object) -> object:
        if isinstance(given, dict):
            return {key: value for key, value in given.items() if key in section.model_fields}
        return given

    return BeforeValidator(keep)


SharedUtility = Annotated[Utility, known_keys(Utility)]
