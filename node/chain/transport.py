"""JSON-RPC over HTTP, with retries. A provider's URL often holds a key, so it is never shown."""

import logging
import re
import time
from typing import Any

import httpx

from phaseledger.node.chain.base import RpcError
from phaseledger.settlement.errors import InputError, RefusedError

ATTEMPTS = 6
TIMEOUT_SECONDS = 120
_HOST = re.compile(rb"[\w.:-]+")
# The last three come from one of a provider's servers that lags behind another.
_PASSING = re.compile(
    "rate.?limit|too many requests|header not found|unknown block|beyond current head",
    re.IGNORECASE,
)
# Shorter parts of a URL, such as "v3", are no secret, and hiding them would garble messages.
_SHORTEST_SECRET = 6


class _TransientError(Exception):
    """A failure that may pass."""


class Transport:
    def __init__(self, url: str, first_retry_seconds: float) -> None:
        try:
            self._url = httpx.URL(url)
        except httpx.InvalidURL:
            self._url = httpx.URL()
        if self._url.scheme not in ("http", "https") or not _HOST.fullmatch(self._url.raw_host):
            raise InputError(
                "the RPC address is no URL", "Give one that starts with http or https."
            )
        self.name = f"{self._url.scheme}://{self._url.netloc.decode()}"
        parts = re.split("[/?&=:]", f"{self._url.userinfo.decode()}/{self._url.raw_path.decode()}")
        self._secrets = [part for part in parts if len(part) >= _SHORTEST_SECRET]
        self._first_retry_seconds = first_retry_seconds
        # At its INFO level httpx logs every URL in full.
        logging.getLogger("httpx").setLevel(logging.WARNING)
        loopback = self._url.host in ("127.0.0.1", "localhost", "::1")
        self._client = httpx.Client(timeout=TIMEOUT_SECONDS, trust_env=not loopback)

    def request(self, method: str, *params: object) -> Any:
        """Every method may be repeated: a signed transaction sent twice is mined once."""
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        for attempt in range(ATTEMPTS):
            if attempt:
                time.sleep(self._first_retry_seconds * 2 ** (attempt - 1))
            try:
                return self._post(body)
            except _TransientError as error:
                reason = self._hide(str(error))
        raise RefusedError(
            f"The node at {self.name} did not answer {method} in {ATTEMPTS} tries ({reason}). "
            "Check the address and the network, then run the command again."
        )

    def close(self) -> None:
        self._client.close()

    def _post(self, body: dict[str, object]) -> Any:
        try:
            response = self._client.post(self._url, json=body)
        except httpx.HTTPError as error:
            raise _TransientError(str(error) or type(error).__name__) from None
        if response.status_code in (408, 429, 502, 503, 504):
            raise _TransientError(f"HTTP {response.status_code}")
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if isinstance(answer, dict) and isinstance(answer.get("error"), dict):
            raise self._refusal(answer["error"])
        if isinstance(answer, dict) and "result" in answer:
            return answer["result"]
        if response.is_server_error:
            raise _TransientError(f"HTTP {response.status_code}")
        raise RpcError(f"{self.name} sent HTTP {response.status_code} with no JSON-RPC answer")

    def _refusal(self, error: dict[str, Any]) -> Exception:
        message = self._hide(str(error.get("message")))[:300]
        if _PASSING.search(message):
            return _TransientError(message)
        # Clients put a revert's bytes in `data`, below it, or after a word.
        data = re.search("0x[0-9a-fA-F]*", str(error.get("data")))
        return RpcError(message, error.get("code", 0), data[0] if data else None)

    def _hide(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "...")
        return text
