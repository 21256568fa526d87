"""Serves the review page on loopback until it is stopped."""

import errno
import socket
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

import uvicorn

from flows.review.guard import Access
from flows.review.routes import application
from flows.review.session import Session
from flows.terminal import say
from schemas.refusal import Refusal
from tasks.job import open_job


def serve(
    study: Path, as_of: date | None = None, out: Path | None = None, port: int = 0, browser: bool = True
) -> None:
    """Serve the page for one valuation until Ctrl+C. With no `port`, any free one is taken."""
    job = open_job(study, as_of, out)
    with _listening(port) as listener:
        say(f"Opening {job.study.study.name} at {job.valuation}")
        with Session(job, say) as session, running(session, listener) as access:
            say(f"Review it at {access.address}")
            say("The address holds a secret: do not share it. Press Ctrl+C to stop.")
            if browser:
                threading.Thread(target=webbrowser.open, args=(access.invitation(),), daemon=True).start()
            with suppress(KeyboardInterrupt):
                while not threading.Event().wait(0.5):  # Windows interrupts only a wait that has a timeout
                    pass
            if unsaved := len(session.draft.changes):
                say(f"Stopped. {unsaved} unsaved change(s) were dropped.")


@contextmanager
def running(session: Session, listener: socket.socket) -> Iterator[Access]:
    """The server, on a thread of its own."""
    access = Access(listener.getsockname()[1])
    # Addresses hold the token, so they are not logged.
    config = uvicorn.Config(
        application(session, access),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield access
    finally:
        server.should_exit = True
        thread.join()


def _listening(port: int) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        number = getattr(error, "errno", None)
        in_use = number in (errno.EADDRINUSE, getattr(errno, "WSAEADDRINUSE", errno.EADDRINUSE))
        cause = "is already in use" if in_use else "is not open to you" if number else "does not exist"
        raise Refusal(f"Port {port} {cause}. Give another, or leave --port out.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
