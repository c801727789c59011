"""Keeping web pages away from our own Prefect server. Any page that the user has open can reach loopback."""

from collections.abc import Mapping

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

OWN_HOSTS = ("127.0.0.1", "localhost")


def same_origin_only(app: ASGIApp) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_unframed(message: Message) -> None:
            # In a frame, a page could lay the button that starts a run under the user's click.
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["X-Frame-Options"] = "DENY"
            await send(message)

        if scope["type"] == "lifespan" or _is_our_own(scope.get("method"), Headers(scope=scope)):
            await app(scope, receive, send_unframed)
        elif scope["type"] == "websocket":
            await WebSocketClose()(scope, receive, send)
        else:
            await PlainTextResponse("This server answers only its own pages.", 403)(scope, receive, send)

    return guarded


def _is_our_own(method: str | None, headers: Mapping[str, str]) -> bool:
    """A browser says which page a request comes from. Other clients say nothing."""
    host = headers.get("host", "")
    # A page can make its own name resolve to loopback, and then counts as the same origin.
    if (
        host.rpartition(":")[0] not in OWN_HOSTS
        or headers.get("origin", f"http://{host}") != f"http://{host}"
    ):
        return False
    follows_a_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
    return follows_a_link or headers.get("sec-fetch-site", "none") in ("none", "same-origin")
