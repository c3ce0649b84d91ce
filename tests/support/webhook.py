"""A receiver of notifications on loopback, which can refuse or hang."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cr3t-t0ken"


class Webhook(ThreadingHTTPServer):
    def __init__(self, status=200):
        """With no status, it takes requests and never answers."""
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.messages, self.requests = status, [], 0
        self.closing = threading.Event()
        self.url = f"json://user:{SECRET}@127.0.0.1:{self.server_port}/hook/{SECRET}?rto=120"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        self.server.requests += 1
        if status is None:
            self.server.closing.wait(120)
            return
        if status == 200:
            self.server.messages.append(message)
        self.send_response(status, self.path)  # as some do, it repeats the secret
        self.end_headers()

    def log_message(self, *_):
        pass
