"""Serve the page to this computer's own browser, and to nothing else."""

import asyncio
import re
import socket
import sys
import tempfile
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import streamlit as st
from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware import Middleware
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pvjax.app.page import show_page
from pvjax.app.uploads import LARGEST_UPLOAD
from pvjax.errors import InputError

ADDRESS = "127.0.0.1"
USUAL_PORTS = range(8501, 8551)
OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
# The browser itself then loads nothing from elsewhere, and lets no other page frame this one.
POLICY = (
    "default-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
    "script-src 'self' 'unsafe-inline' 'wasm-unsafe-eval'; frame-ancestors 'none'"
)
# These win over the user's own settings for Streamlit.
SETTINGS = {
    "server.address": ADDRESS,  # which also keeps it from looking up this machine's addresses
    "server.baseUrlPath": "",
    "server.headless": True,
    "server.enableCORS": True,
    "server.enableXsrfProtection": True,
    "server.enableStaticServing": False,
    "server.enableAgentApi": False,
    "server.fileWatcherType": "none",
    "server.maxUploadSize": LARGEST_UPLOAD,
    "browser.serverAddress": ADDRESS,
    "browser.gatherUsageStats": False,
    "client.toolbarMode": "minimal",
    "client.showErrorLinks": False,
    "client.disableDataExport": True,  # its CSV would let a spreadsheet run a name as a formula
    "logger.hideWelcomeMessage": True,
    "logger.level": "warning",
    "theme.primaryColor": "#1f6fb2",
}


def is_own(headers: Headers) -> bool:
    """Whether a request comes from this page, or opens it."""
    host = headers.get("host", "")
    is_opening = headers.get("sec-fetch-mode") == "navigate"
    is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_opening
    same_origin = headers.get("origin", f"http://{host}") == f"http://{host}"
    return bool(OWN_HOST.fullmatch(host)) and same_origin and not is_foreign


class OwnOriginOnly:
    """Streamlit would let in any other port of this computer, and would ask the internet for this
    machine's address before it refused a stranger. So no stranger reaches it."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["content-security-policy"] = POLICY
            await send(message)

        if scope["type"] == "lifespan" or is_own(Headers(scope=scope)):
            await self.app(scope, receive, with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse("Only pvjax's own page is served.", 403)(scope, receive, send)


def _is_free(port: int) -> bool:
    try:
        socket.create_server((ADDRESS, port)).close()
    except (OSError, OverflowError):
        return False
    return port > 0


def serve(port: int | None, with_browser: bool) -> None:
    """Run until the process is stopped. With no `port`, on the first usual one that is free."""
    if not (port := next(filter(_is_free, USUAL_PORTS if port is None else [port]), None)):
        raise InputError("That port is in use, or not allowed. Choose another with --port.")
    url, folder = f"http://{ADDRESS}:{port}", tempfile.TemporaryDirectory(prefix="pvjax-app-")

    @asynccontextmanager
    async def lifespan(_: Any) -> AsyncIterator[None]:
        with folder:  # a signal ends the process without Python's own tidying up
            print(f"pvjax is at {url}. Stop it with Ctrl-C.", file=sys.stderr, flush=True)
            if with_browser:
                asyncio.get_running_loop().run_in_executor(None, webbrowser.open, url)
            yield

    def page() -> None:
        show_page(folder.name)

    app = st.App(page, lifespan=lifespan, middleware=[Middleware(OwnOriginOnly)])
    app.run(config=SETTINGS | {"server.port": port})
