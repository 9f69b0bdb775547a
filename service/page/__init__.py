"""The live page at ``/`` and the API reference at ``/docs``. Neither loads anything from another host."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, HTTPException
from fastapi.responses import FileResponse

__all__ = ["mount"]

_STATIC = Path(__file__).with_name("static")
_SWAGGER_FILES = ("swagger-ui-bundle.js", "swagger-ui.css")
# Named here, because the system's own table calls JavaScript plain text on some machines.
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    # Ids are users' text. Should one ever be taken for markup, it can still run no script and reach no other host.
    "content-security-policy": (
        "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    # An upgrade must not leave old scripts in the browser.
    "cache-control": "no-cache",
}


def mount(app: FastAPI) -> None:
    """Add ``/``, ``/docs`` and their files under ``/static``. They hold no data, so they need no token."""
    swagger = Path(str(files("fastapi_swagger.resources")))
    assets = {file.relative_to(_STATIC).as_posix(): file for file in _STATIC.rglob("*") if file.suffix in _MEDIA_TYPES}
    assets |= {f"swagger/{name}": swagger / name for name in _SWAGGER_FILES}
    pages = {"/": assets.pop("live.html"), "/docs": assets.pop("docs.html")}
    for path, file in pages.items():
        app.add_api_route(path, _sender(file), methods=["GET", "HEAD"], include_in_schema=False)

    async def static(name: str) -> FileResponse:
        if name not in assets:
            raise HTTPException(404, "there is no such file")
        return await _sender(assets[name])()

    app.add_api_route("/static/{name:path}", static, methods=["GET", "HEAD"], include_in_schema=False)


def _sender(file: Path) -> Callable[[], Awaitable[FileResponse]]:
    async def send() -> FileResponse:
        return FileResponse(file, media_type=_MEDIA_TYPES[file.suffix], headers=_HEADERS)

    return send
