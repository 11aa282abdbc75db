"""A real web server and a real mail server on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller


@contextmanager
def webhook(port, status=200):
    """Yield the list of what arrives: the JSON of a POST, or the path and the login of a GET."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.accept(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

        def do_GET(self):
            self.accept((self.path, self.headers["Authorization"]))

        def accept(self, content):
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()
            received.append(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield received
        finally:
            server.shutdown()


@contextmanager
def mail_server(port):
    """Yield the list of the mails that arrive."""
    received = []

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):  # noqa: N802 - aiosmtpd's name
            received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(Handler(), "127.0.0.1", port, server_hostname="localhost", ready_timeout=60)
    server.start()
    try:
        yield received
    finally:
        server.stop()


def mail_url(port):
    return f"mailto://127.0.0.1:{port}?from=nose@example.org&to=lab@example.org"
