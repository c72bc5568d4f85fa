"""Turns pydantic's validation errors into problems that a user can act on."""

import re
from collections.abc import Iterator

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from overlayd.config.errors import Problem, ProblemsError, quote, suggestion, too_many


def problems_in(error: ValidationError) -> Iterator[Problem]:
    for details in error.errors(include_url=False):
        path = details["loc"]
        # pydantic marks a fault in a mapping's key, as opposed to its value, with this last part.
        if len(path) == 3 and path[-1] == "[key]":
            path = path[:-1]
        raised = details.get("ctx", {}).get("error")
        if isinstance(raised, ProblemsError):
            yield from (Problem(path + inner.path, inner.cause) for inner in raised.problems)
        else:
            yield Problem(path, _cause(details))


def _cause(details: ErrorDetails) -> str:
    given, context = details["input"], details.get("ctx", {})
    match details["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "this key is required, and needs a value"
        case "literal_error":
            choices = re.findall(r"'([^']*)'", context["expected"])
            hint = suggestion(given, choices) if isinstance(given, str) else ""
            return f"must be {context['expected']}, not {quote(given)}{hint}"
        case "dict_type" | "model_type":
            return f"expected a mapping (key: value), not {quote(given)}"
        case "tuple_type":
            return f"expected a list such as [a, b], not {quote(given)}"
        case "too_long":
            return too_many((), context["max_length"]).cause
        case _:
            return details["msg"]
