"""A Prefect server on loopback that lives exactly as long as the process that started it.

It prints its port, and later `ready`. It exits when its standard input closes, which also happens when
the parent is killed outright.
"""

import gc
import os
import socket
import sys
import threading


def _exit_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    temporary, port, lock = sys.argv[1] == "temporary", int(sys.argv[2]), sys.argv[3]
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", port))
    port = listener.getsockname()[1]
    to_parent = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.write(to_parent, f"{port}\n".encode())
    os.environ["PREFECT_SERVER_UI_API_URL"] = f"http://127.0.0.1:{port}/api"
    os.environ["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = f"http://127.0.0.1:{port}"

    gc.disable()  # starting makes millions of objects and frees almost none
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
            gc.freeze()
            gc.enable()
            if self.started:
                os.write(to_parent, b"ready\n")

    app = create_app(ephemeral=temporary, final=not temporary)
    Server(uvicorn.Config(app, log_level="error", lifespan="on")).run(sockets=[listener])


if __name__ == "__main__":
    main()
