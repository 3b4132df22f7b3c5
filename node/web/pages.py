"""The pages are static files that call the API. Routes under /web are theirs alone, and no API."""

import gzip
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response
from starlette.exceptions import HTTPException

from phaseledger.node.web import site
from phaseledger.node.web.charts import charts_router
from phaseledger.settlement.hashing import hash_of

POLICY = "; ".join(
    (
        "default-src 'none'",
        "script-src 'self'",
        "style-src 'self'",
        "img-src 'self'",
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        # The browser then refuses to read any string as markup.
        "require-trusted-types-for 'script'",
    )
)
# The pages reach no other host. This one worker may, to ask the RPC address that a viewer chose.
_OWN_POLICIES = {"history/verify/rpc-worker.js": "default-src 'none'; connect-src http: https:"}

_STATIC = Path(__file__).parent / "static"
# The system's own table can be wrong about JavaScript, and a browser then refuses a module.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True)
class _File:
    content: bytes
    media_type: str
    policy: str

    @cached_property
    def tag(self) -> str:
        return f'W/"{hash_of(self.content)}"'

    @cached_property
    def packed(self) -> bytes:
        return gzip.compress(self.content, 6, mtime=0)

    def answer(self, request: Request) -> Response:
        """A browser asks again each time, so it never mixes the modules of two releases."""
        headers = {
            "ETag": self.tag,
            "Vary": "Accept-Encoding",
            "Cache-Control": "no-cache",
            "Content-Security-Policy": self.policy,
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
        }
        if headers["ETag"] in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(
                self.packed, 200, headers | {"Content-Encoding": "gzip"}, self.media_type
            )
        return Response(self.content, headers=headers, media_type=self.media_type)


def add_pages(app: FastAPI) -> FastAPI:
    """``app`` is an operator's or an auditor's."""
    for router in (_files_router(), site.router, charts_router(app.state.views)):
        app.include_router(router, include_in_schema=False)
    return app


@cache
def _files() -> dict[str, _File]:
    paths = {path.relative_to(_STATIC).as_posix(): path for path in _STATIC.rglob("*")}
    return {
        name: _File(path.read_bytes(), _MEDIA_TYPES[path.suffix], _OWN_POLICIES.get(name, POLICY))
        for name, path in paths.items()
        if path.suffix in _MEDIA_TYPES
    }


def _files_router() -> APIRouter:
    router, files = APIRouter(), _files()

    @router.api_route("/", methods=["GET", "HEAD"])
    async def get_page(request: Request) -> Response:
        return files["index.html"].answer(request)

    @router.get("/web/static/{name:path}")
    async def get_static_file(name: str, request: Request) -> Response:
        if name not in files:
            raise HTTPException(404, "There is no such file.")
        return files[name].answer(request)

    return router
