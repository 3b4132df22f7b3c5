"""A JSON-RPC server on loopback that answers through a function, to play a provider's quirks."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from phaseledger.node.chain import RetryPolicy, RpcChain

QUICK = RetryPolicy(poll_seconds=0.01, first_retry_seconds=0)


@contextmanager
def provider(answer):
    """Yield the URL. `answer(request)` returns a JSON reply, or an HTTP status to fail with."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            reply = [*map(answer, request)] if isinstance(request, list) else answer(request)
            status, body = (
                (reply, b"no") if isinstance(reply, int) else (200, json.dumps(reply).encode())
            )
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def in_front_of(url, meddle):
    """A provider that calls `meddle(request, forward)`, where `forward` asks the node at `url`."""
    with httpx.Client(trust_env=False, timeout=60) as client:

        def forward(request):
            return client.post(url, json=request).json()

        with provider(lambda request: meddle(request, forward)) as front:
            yield front


@contextmanager
def meddled(url, meddle, **options):
    """A client of such a provider, which waits for nothing."""
    with in_front_of(url, meddle) as front, RpcChain(front, retry=QUICK, **options) as chain:
        yield chain


def result(value):
    return {"jsonrpc": "2.0", "id": 1, "result": value}


def refusal(message, code=-32000):
    return {"jsonrpc": "2.0", "id": 1, "error": {"code": code, "message": message}}
