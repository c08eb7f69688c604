"""A phone's signal, as a relay to a service that can be cut.

A browser's own offline mode lapses for a moment while a page reloads, and lets a request through.
"""

import select
import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(self.server.target) as service:
            other_end = {self.request: service, service: self.request}
            while True:
                source = select.select([*other_end], [], [])[0][0]
                data = source.recv(65536)
                if not (data and self.server.is_on) or (source is service and self.server.loses_answers):
                    return
                other_end[source].sendall(data)


class Signal(socketserver.ThreadingTCPServer):
    """Nothing passes in either direction unless it ``is_on``, and only requests if it ``loses_answers``.

    The browser is given its ``url``.
    """

    daemon_threads, loses_answers = True, False

    def __init__(self, service):
        super().__init__(("127.0.0.1", 0), _Connection)
        address = urlsplit(service.url)
        self.target, self.is_on = (address.hostname, address.port), True
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
