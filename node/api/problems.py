"""Every error as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from phaseledger.node.client.models import REJECTION, Problem
from phaseledger.node.daemons.access import AnonymousError, DeniedError, NoSuchRecordError
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.settlement.errors import InputError, RefusedError

MEDIA_TYPE = "application/problem+json"

_log = logging.getLogger(__name__)

_REJECTIONS = {
    Reason.ROUND: 409,
    Reason.SIGNATURE: 403,
    Reason.MEMBERSHIP: 403,
    Reason.DEADLINE: 409,
    Reason.DELIVERABILITY: 422,
    Reason.DEPOSIT: 409,
    Reason.NONCE: 409,
    Reason.READING: 422,
    Reason.LIMIT: 409,
    Reason.CONTRACT: 409,
}

# For OpenAPI, which FastAPI would otherwise tell of its own error format.
RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"description": text, "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for status, text in (("4XX", "Refused."), ("5XX", "Try again later."))
}


def problem(
    status: int, detail: str, kind: str = "about:blank", headers: Mapping[str, str] | None = None
) -> Response:
    document = {"type": kind, "title": HTTPStatus(status).phrase, "status": status}
    return Response(json.dumps({**document, "detail": detail}), status, headers, MEDIA_TYPE)


@contextmanager
def refusals() -> Iterator[None]:
    """Within, a refusal is the caller's to mend, and not a fault of the node."""
    try:
        yield
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None


def answer_with_problems(app: FastAPI) -> None:
    for kind in (
        HTTPException,
        RequestValidationError,
        DeniedError,
        InputError,
        RefusedError,
        Exception,
    ):
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    match error:
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
        case RequestValidationError():
            return problem(422, " ".join(map(_sentence, error.errors()[:3])))
        case AnonymousError():
            return problem(401, str(error), headers={"WWW-Authenticate": "Bearer"})
        case DeniedError():
            return problem(404 if isinstance(error, NoSuchRecordError) else 403, str(error))
        case InputError():
            return problem(422, str(error))
        case RejectedError():
            return problem(_REJECTIONS[error.reason], str(error), REJECTION + error.reason)
        case RefusedError():
            # Routes answer for what is the caller's fault, so this is the chain or the disk.
            _log.warning("%s %s: %s", request.method, request.url.path, error)
            detail = "The node cannot read its chain or its records just now."
            return problem(503, detail, headers={"Retry-After": "5"})
    return problem(500, "The node failed. Its log has the cause.")


def _sentence(error: Mapping[str, Any]) -> str:
    field = ".".join(map(str, error["loc"][1:] or error["loc"]))
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        return f"{field}: {cause.problem}. {cause.mend}".rstrip()
    return f"{field[:200]}: {error['msg']}."
