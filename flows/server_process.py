"""A Prefect server on loopback that lives exactly as long as the process that started it.

It prints its port, and later `ready`. It exits when its standard input closes, which also happens when
the parent is killed outright.
"""

import gc
import os
import socket
import threading

from tasks.helper_process import pipes_of_parent


def main(kind: str, asked_port: str, lock: str) -> None:
    temporary = kind == "temporary"
    from_parent, to_parent = pipes_of_parent()

    def exit_with_parent() -> None:
        while os.read(from_parent.fileno(), 1):
            pass
        os._exit(0)

    def tell(word: object) -> None:
        os.write(to_parent.fileno(), f"{word}\n".encode())

    threading.Thread(target=exit_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", int(asked_port)))
    # Without this, each answer waits 40 ms for the acknowledgement of its own first part.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port = listener.getsockname()[1]
    tell(port)
    os.environ["PREFECT_SERVER_UI_API_URL"] = f"http://127.0.0.1:{port}/api"
    os.environ["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = f"http://127.0.0.1:{port}"

    gc.disable()  # starting makes millions of objects and frees almost none
    import httpx
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    if get_current_settings().api.url:
        return  # a profile names another server, as the parent is finding out too

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that create or migrate one database at once would damage it.
            with FileLock(lock):
                await super().startup(sockets)
            # The first request builds every route, which takes a second that the parent can use too.
            user, _, password = os.environ["PREFECT_SERVER_API_AUTH_STRING"].partition(":")
            async with httpx.AsyncClient(transport=httpx.ASGITransport(app), auth=(user, password)) as client:
                await client.get(f"http://127.0.0.1:{port}/api/hello")
            gc.freeze()
            gc.set_threshold(50_000)
            gc.enable()
            if self.started:
                tell("ready")

    app = create_app(ephemeral=temporary, final=not temporary)
    Server(uvicorn.Config(app, log_level="error", lifespan="on")).run(sockets=[listener])
