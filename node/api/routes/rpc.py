"""The embedded chain for wallets and auditors: reads and signed transactions, nothing else."""

import json
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from phaseledger.node.api.context import charge
from phaseledger.node.chain import EmbeddedChain
from phaseledger.settlement.records import parse_json

RPC_PATH = "/rpc"
MOST_IN_BATCH = 20
# These run the EVM or search the chain, and count as this many requests.
_COSTS = {"eth_call": 5, "eth_getLogs": 5, "eth_estimateGas": 20, "eth_sendRawTransaction": 20}
_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": {}}}}}


def rpc_router(chain: EmbeddedChain) -> APIRouter:
    router = APIRouter(tags=["Chain"])

    @router.post(RPC_PATH, response_model=Any, openapi_extra=_BODY)
    async def call_chain(request: Request) -> Response:
        """Ethereum's JSON-RPC, one call or a batch. Its errors are JSON-RPC's own."""
        try:
            asked = parse_json(await request.body())
        except ValueError:
            return _reply(_error(-32700, "parse error"))
        calls = asked if isinstance(asked, list) else [asked]
        if not 0 < len(calls) <= MOST_IN_BATCH:
            return _reply(_error(-32600, f"a batch has 1 to {MOST_IN_BATCH} calls"))
        charge(request, sum(map(_cost, calls)) - 1)
        answers = await run_in_threadpool(lambda: [chain.answer(call) for call in calls])
        return _reply(answers if isinstance(asked, list) else answers[0])

    return router


def _cost(call: object) -> int:
    return _COSTS.get(str(call.get("method")), 1) if isinstance(call, dict) else 1


def _error(code: int, message: str) -> dict[str, object]:
    return {"jsonrpc": "2.0", "id": None, "error": {"code": code, "message": message}}


def _reply(document: object) -> Response:
    return Response(json.dumps(document), media_type="application/json")
