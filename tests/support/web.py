"""A web server on loopback that answers as a test tells it to."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def web_server(answer):
    """Yields its port. `answer(path, body)` gives the text of a page, or a status."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            given = answer(self.path, self.rfile.read(int(self.headers.get("Content-Length", 0))).decode())
            status, text = (given, b"") if isinstance(given, int) else (200, given.encode())
            self.send_response(status)
            self.send_header("Content-Length", str(len(text)))
            self.send_header("Content-Type", "text/html" if self.path.endswith("/") else "text/csv")
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(text)

        do_HEAD = do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
