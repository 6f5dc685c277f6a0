"""Only the planner's own page reaches it. The application behind the guard is a stand-in."""

import asyncio

import pytest

from swsim.planner.guard import OwnPageOnly


def reaches(kind, headers):
    reached, sent = [], []

    async def application(scope, receive, send):
        reached.append(scope)

    async def send(message):
        sent.append(message)

    headers = {"host": "127.0.0.1:8000"} | headers
    scope = {"type": kind, "headers": [(k.encode(), v.encode()) for k, v in headers.items()]}
    asyncio.run(OwnPageOnly(application, 8000)(scope, None, send))
    assert bool(reached) != bool(sent)
    return bool(reached)


@pytest.mark.parametrize("kind", ["http", "websocket"])
@pytest.mark.parametrize(
    ("headers", "is_served"),
    [
        ({}, True),
        ({"origin": "http://127.0.0.1:8000", "sec-fetch-site": "same-origin"}, True),
        ({"host": "localhost:8000", "origin": "http://localhost:8000"}, True),
        ({"origin": "http://other.invalid"}, False),
        ({"origin": "http://127.0.0.1:9000"}, False),
        ({"origin": "null"}, False),
        ({"host": "other.invalid:8000", "origin": "http://other.invalid:8000"}, False),
        ({"sec-fetch-site": "cross-site"}, False),
        ({"content-length": "1000001"}, False),
    ],
)
def test_who_is_served(kind, headers, is_served):
    assert reaches(kind, headers) == is_served
