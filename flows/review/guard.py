"""Who may use the page: only a browser on this machine that holds the token."""

import secrets
from dataclasses import dataclass, field

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


@dataclass
class Access:
    port: int
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))
    _single_use: str | None = None

    @property
    def address(self) -> str:
        return f"http://127.0.0.1:{self.port}/?token={self.token}"

    def invitation(self) -> str:
        """An address that works once. Other users can read the command line that starts a browser."""
        self._single_use = secrets.token_urlsafe(24)
        return f"http://127.0.0.1:{self.port}/?token={self._single_use}"

    def turn_away(self, request: Request) -> Response | None:
        """The answer to a request that may not go on; None for one that may."""
        host, origin = request.headers.get("host"), request.headers.get("origin")
        if host not in (f"127.0.0.1:{self.port}", f"localhost:{self.port}"):
            return PlainTextResponse("This page answers only to 127.0.0.1 and localhost.", 403)
        if origin not in (None, f"http://{host}"):
            return PlainTextResponse("Another site may not use this page.", 403)
        given = (request.headers.get("x-token") or request.query_params.get("token", "")).encode()
        if secrets.compare_digest(given, self.token.encode()):
            return None
        if self._single_use and secrets.compare_digest(given, self._single_use.encode()):
            self._single_use = None
            return RedirectResponse(self.address, 303)
        return PlainTextResponse("Open the whole address that `rssm review` printed, with its token.", 403)
