"""A webhook receiver on loopback that records every delivery."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Delivery(NamedTuple):
    status: int
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Listener:
    """A context manager that runs its `_server`, from `socketserver`, on a thread."""

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Webhook(Listener):
    """A context manager. It answers with each of `statuses` in turn, and from then on with 200.

    `retry_after` is sent as that header with every answer.
    """

    def __init__(self, *statuses, retry_after=None):
        self.statuses = list(statuses)
        self.attempts = []
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                headers = {name.lower(): value for name, value in self.headers.items()}
                status, answer = hook.answer(headers, body)
                hook.attempts.append(Delivery(status, self.path, headers, body))
                self.send_response(status)
                if retry_after is not None:
                    self.send_header("retry-after", retry_after)
                self.send_header("content-length", str(len(answer)))
                self.end_headers()
                self.wfile.write(answer)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def answer(self, headers, body):
        """Returns the status and the body with which to answer a request."""
        return self.statuses.pop(0) if self.statuses else 200, b""

    @property
    def accepted(self):
        return [attempt.json for attempt in self.attempts if attempt.status == 200]
