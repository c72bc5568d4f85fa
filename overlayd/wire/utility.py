"""A utility as documents carry it."""

from typing import Annotated

from pydantic import BeforeValidator

from overlayd.config.utility import Utility


def _known_utility_keys(given: object) -> object:
    """In a user's file an unknown key is a mistake; here it is from a later version."""
    if isinstance(given, dict):
        return {key: value for key, value in given.items() if key in Utility.model_fields}
    return given


SharedUtility = Annotated[Utility, BeforeValidator(_known_utility_keys)]
