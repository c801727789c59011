"""Real servers on loopback."""

import json
import socket
import threading
import time
from contextlib import ExitStack, contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from aiosmtpd.controller import Controller
from filelock import FileLock

from erse_flows.server import own_server


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def post(api, path, **body):
    """Prefect answers 503 while its SQLite file is locked, and expects clients to ask again."""
    for _ in range(20):
        answer = httpx.post(f"{api}/{path}", json=body, trust_env=False, timeout=60)
        if answer.status_code != 503:
            break
        time.sleep(0.5)
    return answer.raise_for_status().json()


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.2)
    return result


@contextmanager
def http_server(answer):
    """`answer(request)` gives (status, headers, body). The server keeps each request in `.requests`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.requests.append(self)
            self.status, headers, body = answer(self)
            self.send_response(self.status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                if value is not None:
                    self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None
    server.requests, server.address = [], f"127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


@contextmanager
def dripping_server(sent_at_once=b""):
    """It answers a byte at a time, never pausing long enough for a time-out, and never ends."""
    closing = threading.Event()

    def drip(request):
        request.wfile.write(sent_at_once or b"HTTP/1.1 200 OK\r\nX-Slow: ")
        while not closing.wait(0.05):
            request.wfile.write(b"x")
        raise ConnectionAbortedError

    with http_server(drip) as server:
        try:
            yield server
        finally:
            closing.set()


@contextmanager
def webhook(status=lambda _request: 200):
    """A target for alerts, at `.url`. `.titles()` are those of the messages that it has taken."""
    with http_server(lambda request: (status(request), {}, b"")) as server:
        server.url = f"json://{server.address}"
        server.messages = lambda: [
            json.loads(r.body) for r in server.requests if getattr(r, "status", 0) == 200
        ]
        server.titles = lambda: [message["title"] for message in server.messages()]
        yield server


@contextmanager
def smtp_server(port):
    """Gives the list that the mail arrives in. It knows no recipient named gone."""
    inbox = []

    class Handler:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address.startswith("gone@"):
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            inbox.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    controller = Controller(Handler(), hostname="127.0.0.1", port=port, server_hostname="localhost")
    controller.start()
    try:
        yield inbox
    finally:
        controller.stop()


@contextmanager
def shared_prefect_server(folder, user):
    """One server for all test processes. The one that started it stops it, once the others are done with it."""
    address, gate, using = (
        folder / "prefect.url",
        FileLock(folder / "prefect.lock"),
        folder / f"prefect.{user}.user",
    )
    with ExitStack() as stack:
        with gate:
            starting = not address.exists()
            if starting:
                address.write_text(stack.enter_context(own_server(folder / f"prefect-{user}", None)).url)
            else:
                stack.enter_context(FileLock(using))
            url = address.read_text()
        yield url
        if starting:
            with gate:
                address.unlink()
            for other in folder.glob("prefect.*.user"):
                stack.enter_context(FileLock(other))
