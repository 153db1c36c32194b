import json
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import StreamRequestHandler, TCPServer


@contextmanager
def webhook(*statuses):
    """A loopback server that gives these statuses in turn, and then 200. Yields its address and what it was sent."""
    calls, left = [], list(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            is_ours = self.headers["User-Agent"].startswith("hsim/")  # some services refuse a library's own
            self.send_response(403 if not is_ours else left.pop(0) if left else 200)
            self.send_header("Location", "/sign-in")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/hook", calls
        finally:
            server.shutdown()


@contextmanager
def mail_server(busy=0):
    """A loopback server that turns so many messages away. Yields an address that leads to it, and those it took."""
    messages, refusals = [], [b"451 later\r\n"] * busy

    class Handler(StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    content = b"".join(iter(self.rfile.readline, b".\r\n"))
                    messages.extend([] if refusals else [message_from_bytes(content, policy=policy.default)])
                    self.wfile.write(refusals.pop() if refusals else b"250 ok\r\n")
                else:
                    self.wfile.write(b"250 ok\r\n")

    with TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"mailto://127.0.0.1:{server.server_address[1]}?from=hsim@a.invalid&to=credit@a.invalid", messages
        finally:
            server.shutdown()
