import http.server
import threading
from collections import defaultdict

import pytest

from svygap.data.nchs import download, files


class Server(http.server.ThreadingHTTPServer):
    """Stands in for CDC. `answers[path]` is a list of answers, of which the last repeats.

    An answer is a body, a status, or a function of the request handler.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.reset()

    def reset(self):
        self.answers = defaultdict(lambda: [b"\r\n<!DOCTYPE html>\n<title>Page Not Found</title>"])
        self.requests = []


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        answers = self.server.answers[self.path]
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        if callable(answer):
            answer(self)
        elif isinstance(answer, int):
            self.send_error(answer)
        else:
            self.reply(answer, len(answer))

    def reply(self, body, length):
        self.send_response(200)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def _running_server():
    with Server() as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture(autouse=True)
def server(_running_server, monkeypatch, cache):
    """Points every address at the local server, so that no test here can reach CDC."""
    _running_server.reset()
    for survey in files.ADDRESSES:
        monkeypatch.setitem(files.ADDRESSES, survey, f"{_running_server.address}/{survey}")
    monkeypatch.setattr(download, "_PAUSES", (0.0, 0.0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SVYGAP_CACHE", str(cache))
    monkeypatch.delenv("SVYGAP_DATA", raising=False)
    monkeypatch.delenv("SVYGAP_OFFLINE", raising=False)
    return _running_server


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"
