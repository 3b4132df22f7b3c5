"""Answers that a browser saves as a file."""

from typing import Any

from fastapi import Response

MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def described(suffix: str) -> dict[str, Any]:
    """A route's arguments that tell OpenAPI of such an answer."""
    content = {MEDIA_TYPES[suffix]: {"schema": {"type": "string"}}}
    return {"response_class": Response, "responses": {200: {"content": content}}}


def download(content: bytes | str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Cache-Control": "no-store"}
    return Response(content, headers=headers, media_type=MEDIA_TYPES[name.rpartition(".")[2]])
