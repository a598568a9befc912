"""viser's server, behind checks that viser lacks: it would obey any web site in the browser.

- A WebSocket must come from our own page: its Origin must be the Host that it asks for.
- On loopback, that Host must be a loopback name. Else a site could point a name of its own there.
- On any other address, each path must begin with a secret, since the whole network can connect.
  So it must with a real robot, since other users of this computer can.
- The page takes no query, cannot be framed, and may connect nowhere else. viser's page would
  otherwise run scripts from a server that a link names.
"""

import contextlib
import http
import io
import ipaddress
import logging
import secrets
import socket
from collections.abc import Callable
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import viser
import websockets.asyncio.server

from twipr_common.settings import InputError

POLICY = (
    "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "connect-src 'self' data: blob:; frame-ancestors 'none'"
)
MAX_MESSAGE_BYTES = 65536  # From a browser.


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class Gate:
    """Decides on each HTTP request to a server at `address`."""

    def __init__(self, address: str, simulated: bool) -> None:
        is_open = simulated and _is_loopback(address)
        self.prefix = "" if is_open else f"/{secrets.token_urlsafe(12)}"

    def _refusal(self, request: Any) -> str:
        hosts, origins = (request.headers.get_all(name) for name in ("Host", "Origin"))
        try:
            (name,) = (urlsplit(f"//{host}").hostname for host in hosts)
        except ValueError:
            return "The request must name one host."
        if self.prefix:
            start = request.path[: len(self.prefix)].encode(errors="replace")
            if not secrets.compare_digest(start, self.prefix.encode()):
                return "Open the whole address that twipr printed."
        elif not _is_loopback(name):
            return "Open the address that twipr printed."
        if "Upgrade" in request.headers and origins != [f"http://{hosts[0]}"]:
            return "Only twipr's own page may connect."
        return "The page takes no query." if "?" in request.path else ""

    def around(self, serve_file: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """viser's handler of requests, with our checks before it."""

        def handle(connection: Any, request: Any) -> Any:
            if refusal := self._refusal(request):
                return connection.respond(http.HTTPStatus.FORBIDDEN, refusal + "\n")
            request.path = request.path.removeprefix(self.prefix) or "/"
            if (response := serve_file(connection, request)) is not None:
                response.headers["Content-Security-Policy"] = POLICY
                response.headers["Referrer-Policy"] = "no-referrer"
            return response

        return handle


class _Server(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """That would open a tunnel from the internet."""


def serve(address: str, port: int, simulated: bool) -> tuple[viser.ViserServer, str]:
    """The running server, and the address of its page."""
    gate, plain, guarded = Gate(address, simulated), websockets.asyncio.server.serve, []

    def guarded_serve(*arguments: Any, process_request: Any, **options: Any) -> Any:
        guarded.append(True)
        options["max_size"] = MAX_MESSAGE_BYTES
        return plain(*arguments, process_request=gate.around(process_request), **options)

    logging.getLogger("websockets").setLevel(logging.CRITICAL)  # A browser that goes is no news.
    # viser has no hook for requests, and prints a banner with an address that may lack the secret.
    with (
        mock.patch.object(websockets.asyncio.server, "serve", guarded_serve),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        server = _Server(address, port, label="twipr", verbose=False)
    if not guarded:
        server.stop()
        raise InputError(f"viser {viser.__version__} cannot be guarded: pip install 'viser<1.2'")
    host = socket.gethostname() if address in ("0.0.0.0", "::") else address
    host = f"[{host}]" if ":" in host else host
    return server, f"http://{host}:{server.get_port()}{gate.prefix}/"
