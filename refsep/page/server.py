"""The page's addresses, and the server behind them."""

import json
import mimetypes
import secrets
import socket
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from refsep.batch.outcome import explained
from refsep.errors import RefsepError, UsageError
from refsep.files import text
from refsep.page.guard import Guard
from refsep.page.session import Changed, Sent, Session, Superseded
from refsep.page.wording import reworded

HOST = "127.0.0.1"
STATIC = Path(__file__).with_name("static")

# Windows takes this from its registry, where it is often wrong, and a browser then refuses the script.
mimetypes.add_type("text/javascript", ".js")


def _json(content: Any, status: int = 200) -> Response:
    return Response(json.dumps(text.json_ready(content)), status, media_type="application/json")


def _packed(report: dict[str, Any], arrays: list[np.ndarray]) -> Response:
    """The length of a JSON header as four bytes; that, with the arrays' `shapes`; then their float32s."""
    header = json.dumps(text.json_ready(report | {"shapes": [array.shape for array in arrays]})).encode()
    header += b" " * (-len(header) % 4)
    parts = [len(header).to_bytes(4, "little"), header, *(array.astype("<f4").tobytes() for array in arrays)]
    return Response(b"".join(parts), media_type="application/octet-stream")


def _whole(sent: Sent, *names: str) -> list[int]:
    if wrong := [name for name in names if type(sent.get(name)) is not int]:
        raise UsageError(f"{wrong[0]} must be a whole number")
    return [sent[name] for name in names]


def _route(name: str, work: Callable[[Sent], Any]) -> Route:
    """It takes a JSON object. A failure is one line, under `error`."""

    def answer(body: bytes) -> Response:
        try:
            if not isinstance(sent := text.parse_json(body.decode(errors="replace")), dict):
                raise UsageError("send a JSON object")
            return reply if isinstance(reply := work(sent), Response) else _json(reply)
        except Superseded:
            return _json({"error": "a newer request took its place"}, 409)
        except Changed as error:
            return _json({"error": str(error)}, 410)
        except Exception as error:
            return _json(
                {"error": reworded(explained(error))}, 400 if isinstance(error, RefsepError | OSError) else 500
            )

    async def endpoint(request: Request) -> Response:
        try:
            return await run_in_threadpool(answer, await request.body())
        except ClientDisconnect:
            return Response(status_code=400)

    return Route(f"/api/{name}", endpoint, methods=["POST"])


def application(session: Session, secret: str) -> Guard:
    def part(sent: Sent) -> Response:
        return _packed(*session.part(sent, *_whole({"level": 0} | sent, "plane", "channel", "row", "col", "level")))

    def tile(sent: Sent) -> Response:
        place = _whole(sent, "plane", "channel", "level", "row", "col")
        return _packed({}, [session.bench(sent, afresh=False).pyramid.tile(*place)])

    works: dict[str, Callable[[Sent], Any]] = {
        "setting": lambda sent: session.setting(),
        "remember": lambda sent: session.remember(sent.get("work")),
        "image": session.described,
        "usual": lambda sent: {
            "ends": session.bench(sent, afresh=False).pyramid.usual(*_whole(sent, "plane", "channel"))
        },
        "tile": tile,
        "suggestion": lambda sent: {"box": session.suggestion(sent, *_whole(sent, "plane"))},
        "command": lambda sent: {"command": session.choice(sent).command()},
        "learn": session.learn,
        "part": part,
        "save-mark": session.save_mark,
        "save-model": session.save_model,
        "run": session.start,
        "stop": lambda sent: session.stop(),
        "status": lambda sent: session.status | {"changed": session.is_changed(sent)},
    }
    routes = [
        *(_route(name, work) for name, work in works.items()),
        Mount("/", StaticFiles(directory=STATIC, html=True)),
    ]
    return Guard(Starlette(routes=[Mount(f"/{secret}", routes=routes)]), secret)


class Server(uvicorn.Server):
    def __init__(self, session: Session, port: int) -> None:
        """It listens at once, so its `address` can be opened before it is `serving`. Port 0 is any free one."""
        try:
            self.socket = socket.create_server((HOST, port))
        except OSError as error:
            cause = (error.strerror or "").partition(" (")[0].lower()
            raise RefsepError(f"port {port} cannot be opened ({cause}): choose another --port, or none") from error
        self.session, secret = session, secrets.token_urlsafe(24)
        self.address = f"http://{HOST}:{self.socket.getsockname()[1]}/{secret}/"
        quiet: dict[str, Any] = {"log_config": None, "log_level": "critical", "access_log": False}
        plain: dict[str, Any] = {"http": "h11", "ws": "none", "lifespan": "off", "proxy_headers": False}
        super().__init__(uvicorn.Config(application(session, secret), timeout_graceful_shutdown=5, **quiet, **plain))

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.session.close()
        super().handle_exit(sig, frame)

    def serving(self) -> None:
        """Until it is interrupted."""
        try:
            self.run([self.socket])
        finally:
            self.session.close()
            self.socket.close()
