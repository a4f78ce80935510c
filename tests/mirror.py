"""A stand-in for GitHub on loopback, which serves the authors' own files."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer


class _Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if len(self.server.asked) > self.server.busy_for:
            return super().do_GET()
        self.send_response(429)
        self.send_header("Retry-After", "0")
        return self.end_headers()

    def copyfile(self, source, target):
        target.write(self.server.spoil(self.path, source.read()))

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder):
    """The server's ``spoil`` may change what is sent, ``asked`` lists the requests; ``busy_for`` some fail."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Handler, directory=folder)) as server:
        server.asked, server.spoil = [], lambda path, content: content
        server.busy_for = 0
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()
