import threading
from pathlib import Path

import pytest

from refsep.page.server import Server
from refsep.page.session import Session


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serve an image of the scratch folder from this process, and give the server."""
    monkeypatch.chdir(tmp_path)
    running = []

    def start(name, **fixed):
        server = Server(Session(Path(name), fixed), 0)
        running.append((server, thread := threading.Thread(target=server.serving)))
        thread.start()
        return server

    yield start
    for server, thread in running:
        server.session.close()
        server.should_exit = True
        thread.join()
