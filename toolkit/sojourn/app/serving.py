"""Serving the app, to this computer's own browser alone."""

import socket
import warnings
import webbrowser
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import uvicorn
from shiny import App
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sojourn._utils.bundled import bundled, find
from sojourn.app.files import MAX_MEGABYTES
from sojourn.app.layout import page
from sojourn.app.server import AppSession
from sojourn.errors import InputError, ModelWarning
from sojourn.model import load

HOST, USUAL_PORT = "127.0.0.1", 8000
_HERE = Path(__file__).parent
_POLICY = (
    "default-src 'self' data:; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'"
)


def _guarded(app: ASGIApp) -> ASGIApp:
    """Refuse calls from other sites, since any web page can have a browser call a local port."""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Content-Security-Policy"] = _POLICY
            await send(message)

        if scope["type"] == "lifespan":
            return await app(scope, receive, send)
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        is_local = host.partition(":")[0] in (HOST, "localhost")
        if is_local and headers.get("origin") in (None, f"http://{host}"):
            await app(scope, receive, with_policy)
        elif scope["type"] == "http":
            await PlainTextResponse("This app serves only its own page.", 403)(scope, receive, send)
        else:
            await send({"type": "websocket.close", "code": 1008})

    return guard


def application(models: Mapping[str, Path], first: str) -> ASGIApp:
    def server(given: Any, output: Any, session: Any) -> None:
        AppSession(models, given, output, session)

    static = {"/static": _HERE / "static", "/page.css": _HERE.parent / "report/templates/page.css"}
    return _guarded(App(page({name: name for name in models}, first), server, static_assets=static))


def _listener(port: int | None) -> socket.socket:
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((HOST, 0))
        text = f"Port {port} cannot be used ({error.strerror}). Choose another."
        raise InputError(text) from None


def serve(source: str, port: int | None, open_browser: bool) -> None:
    """Serve the app on a model, with the bundled ones to choose from, until Ctrl-C."""
    models, path = bundled(), find(source, "model").resolve()
    first = next((name for name, file in models.items() if file == path), None)
    if first is None:
        # A mistake in the file is better shown here, with its line.
        load(source)
        first = f"{path.parent.name}/{path.name}"
        models = {first: path, **models}
    # A model's warnings are shown on the page.
    warnings.simplefilter("ignore", ModelWarning)
    max_bytes = 2 * MAX_MEGABYTES * 10**6
    config = uvicorn.Config(application(models, first), log_level="warning", ws_max_size=max_bytes)
    with _listener(port) as listener:
        address = f"http://{HOST}:{listener.getsockname()[1]}"
        print(f"Sojourn is at {address}. Press Ctrl-C to stop it.", flush=True)
        if open_browser:
            webbrowser.open(address)
        uvicorn.Server(config).run([listener])
