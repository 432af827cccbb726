"""The page's own files, served from memory."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from aiohttp import web

STATIC = Path(__file__).parent / "static"
# Not from mimetypes: on Windows it may call a script plain text, which a browser then refuses.
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
TYPES |= {".svg": "image/svg+xml", "": "text/plain"}


def routes() -> Iterator[web.RouteDef]:
    for file in STATIC.rglob("*"):
        if file.is_file() and file.suffix in TYPES:
            path = file.relative_to(STATIC).as_posix().removesuffix("index.html")
            yield web.get(f"/{path}", partial(_send, file.read_bytes(), TYPES[file.suffix]))


async def _send(body: bytes, content_type: str, request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=content_type, charset="utf-8")
