"""Reads names and settings out of API requests."""

import asyncio
import json
from collections import Counter
from http import HTTPStatus
from itertools import islice
from typing import TypeVar
from urllib.parse import unquote

from aiohttp import web
from pydantic import ValidationError

from overlayd.config.base import FROM_FILE, Section
from overlayd.config.document import DocumentError
from overlayd.config.errors import MAX_PROBLEMS, quote
from overlayd.config.json_reader import read_json
from overlayd.config.names import parse_name
from overlayd.config.validation_messages import problems_in
from overlayd.runtime.api_error import RequestError, bad

BODY_TIMEOUT = 10.0

_Settings = TypeVar("_Settings", bound=Section)
NAME = "{name:[^/]+}"


def name_in(request: web.Request) -> str:
    # The router's own decoding would let broken UTF-8 through as another name.
    try:
        return parse_name(unquote(request.rel_url.raw_parts[3], errors="strict"))
    except UnicodeError:
        raise bad("the name is not percent-encoded UTF-8") from None
    except ValueError as error:
        raise bad(str(error)) from None


async def body_in(request: web.Request, max_bytes: int) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT):
            while len(body) <= max_bytes and (data := await request.content.readany()):
                body += data
    except TimeoutError:
        raise RequestError(HTTPStatus.REQUEST_TIMEOUT, "the body did not arrive in time") from None
    if len(body) > max_bytes:
        cause = f"the body is larger than the limit of {max_bytes >> 10:,} KiB"
        raise RequestError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)
    return bytes(body)


async def json_in(request: web.Request) -> object:
    body = await body_in(request, request.client_max_size)
    try:
        text = body.decode(json.detect_encoding(body))
        return read_json(text).content if text.strip() else {}
    except (UnicodeError, json.JSONDecodeError, DocumentError) as error:
        raise bad(f"the body is not valid JSON: {error}") from None


def query_in(request: web.Request, model: type[_Settings], address_key: str) -> _Settings:
    if address_key in request.query:
        raise bad(f"{address_key}: this route carries the stream itself, and takes no address")
    return options_in(request, model)


def options_in(request: web.Request, model: type[_Settings]) -> _Settings:
    query = request.query
    if repeated := [key for key, count in Counter(query.keys()).items() if count > 1]:
        raise bad(f"{quote(repeated[0])} is given twice")
    return validated(model, dict(query))


def validated(model: type[_Settings], given: object) -> _Settings:
    try:
        return model.model_validate(given, context=FROM_FILE)
    except ValidationError as error:
        raise bad("\n".join(map(str, islice(problems_in(error), MAX_PROBLEMS)))) from None
