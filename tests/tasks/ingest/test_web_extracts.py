"""Extracts on a web server or an FTP server, on loopback."""

import socketserver
import threading

import pytest

from tests.support.services import free_port
from tests.support.web import web_server

HEADER = "line,accident_date,transaction_date,paid\n"
PARTS = {"1": HEADER + "A,2023-01-05,2023-02-01,10.5\n", "2": HEADER + "A,2024-01-05,2024-02-01,7\n"}
WHOLE = [[0, 0, 0], [10.5, 10.5], [7]]


def answer(path, _):
    listings = {"/all/": ["1.csv", "2.csv"], "/half/": ["up/", "down/"], "/half/up/": ["1.csv"]}
    if (folder := path.rstrip("/") + "/") in listings:
        return "".join(f'<a href="{folder}{name}">x</a>' for name in listings[folder])
    if path[1:4].isdigit() or "down" in path:
        return 503 if "down" in path else int(path[1:4])
    return PARTS.get(path.removesuffix(".csv")[-1], 404)


@pytest.fixture(scope="module")
def site():
    pytest.importorskip("aiohttp")
    with web_server(answer) as port:
        yield f"http://127.0.0.1:{port}"


def test_urls_that_differ_only_after_the_question_mark_are_two_files(read, refused, site):
    urls = [f"{site}/export?token=s3cret&part={part}" for part in "121"]
    assert read(None, c=f"path = {urls}").rows() == WHOLE
    message = refused(None, c=f'path = {urls}\ncolumns = {{ paid = "Amount" }}')
    assert "/export (2 of 2)" in message and "s3cret" not in message


def test_a_folder_is_read_whole_or_not_at_all(read, site):
    assert read(None, c=f'path = "{site}/all/*.csv"').rows() == WHOLE
    with pytest.raises(ConnectionError, match="503"):
        read(None, c=f'path = "{site}/half/*/*.csv"')


@pytest.mark.parametrize("name", ["claims.csv?token=s3cret", "*.csv"])
def test_a_stores_error_is_not_a_missing_file(read, refused, site, name):
    assert "No file matches" in refused(None, c=f'path = "{site}/404/{name}"')
    for status in (401, 403):
        message = refused(None, c=f'path = "{site}/{status}/{name}"')
        assert (
            f"refused access (status {status}). Check its credentials" in message and "s3cret" not in message
        )
    for address in (f"{site}/503", f"http://127.0.0.1:{free_port()}"):
        with pytest.raises(ConnectionError, match="did not answer"):
            read(None, c=f'path = "{address}/{name}"')


def test_a_password_that_an_ftp_server_refuses_is_tried_once(refused):
    passwords = []

    class TurnsAway(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 Ready\r\n")
            for line in self.rfile:
                passwords.extend([line] * line.startswith(b"PASS"))
                self.wfile.write(
                    b"331 Password\r\n" if line.startswith(b"USER") else b"530 Login incorrect\r\n"
                )

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads = True

    with Server(("127.0.0.1", 0), TurnsAway) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        message = refused(None, c=f'path = "ftp://me:s3cret@127.0.0.1:{server.server_address[1]}/claims.csv"')
        server.shutdown()
    assert len(passwords) == 1 and "refused access" in message and "s3cret" not in message
