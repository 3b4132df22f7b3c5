"""JSON-RPC over HTTP, with retries. A URL often holds a key, so it is never shown whole."""

import logging
import re
from typing import Any
from urllib.parse import urlsplit

import requests

from phaseledger.node.chain.base import IndexingError, RetryPolicy, RpcError
from phaseledger.node.chain.replies import Meaning, meaning
from phaseledger.settlement.errors import InputError, RefusedError

ATTEMPTS = 6
# A node that is busy or behind does answer, and is given about a minute.
PATIENT_ATTEMPTS = 20
TIMEOUT_SECONDS = 120
_PASSING = (Meaning.BUSY, Meaning.BEHIND, Meaning.INDEXING)
# Shorter parts of a URL, such as "v3", are no secret, and hiding them would garble messages.
_SHORTEST_SECRET = 6


class _TransientError(Exception):
    """A failure that may pass. ``meaning`` is None if the node did not answer at all."""

    def __init__(self, reason: str, meaning: Meaning | None = None) -> None:
        super().__init__(reason)
        self.meaning = meaning


class Transport:
    """Providers report a rate limit under status 200, and a log range that is too wide under 400,
    so the answer's body decides what is tried again."""

    def __init__(self, url: str, retry: RetryPolicy) -> None:
        self.name = _public_part(url)
        parts = re.split("[/?&=:@]", url)
        self._secrets = [p for p in parts if len(p) >= _SHORTEST_SECRET and p not in self.name]
        self._retry = retry
        self._is_indexing = False
        # At its DEBUG level it logs the URL in full.
        logging.getLogger("urllib3").setLevel(logging.INFO)
        self._url = url
        self._session = requests.Session()
        self._session.trust_env = urlsplit(url).hostname not in ("127.0.0.1", "localhost", "::1")

    def request(self, method: str, *params: object) -> Any:
        """Every method may be repeated: a signed transaction sent twice is mined once."""
        unanswered = 0
        for attempt in self._retry.attempts(PATIENT_ATTEMPTS):
            try:
                return self._result(self._answer(method, params))
            except _TransientError as error:
                reason, tries = str(error), attempt + 1
                unanswered += error.meaning is None
                # It can take hours. The caller can read by block, so it waits only the first time.
                if error.meaning is Meaning.INDEXING and (self._is_indexing or tries >= ATTEMPTS):
                    self._is_indexing = True
                    raise IndexingError(f"The node at {self.name} says: {reason}.") from None
                if unanswered == ATTEMPTS:
                    break
        raise RefusedError(
            f"The node at {self.name} did not answer {method} in {tries} tries ({reason}). "
            "Check the address and the network, then run the command again."
        )

    def close(self) -> None:
        self._session.close()

    def _answer(self, method: str, params: tuple[object, ...]) -> object:
        body: Any = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        try:
            response = self._session.post(self._url, json=body, timeout=TIMEOUT_SECONDS)
        except requests.RequestException as error:  # Its text holds the URL's path.
            raise _TransientError(type(error).__name__) from None
        status = response.status_code
        if status == 429:
            raise _TransientError("HTTP 429", Meaning.BUSY)
        if status in (408, 502, 503, 504):
            raise _TransientError(f"HTTP {status}") from None
        try:
            return response.json()
        except (ValueError, RecursionError):
            if response.ok:
                return None
            if status >= 500:
                raise _TransientError(f"HTTP {status}") from None
            raise RpcError(f"{self.name} sent HTTP {status}") from None

    def _result(self, answer: object) -> Any:
        fields = answer if isinstance(answer, dict) else {}
        if isinstance(error := fields.get("error"), dict):
            message = str(error.get("message"))
            for secret in self._secrets:
                message = message.replace(secret, "...")
            # Clients put a revert's bytes in `data`, below it, or after a word.
            below = error.get("data")
            below = below.get("data", below) if isinstance(below, dict) else below
            data = re.search(r"\b0x(?:[0-9a-fA-F]{2})*\b", str(below))
            refusal = RpcError(message[:300], error.get("code", 0), data[0] if data else None)
            if (meant := meaning(refusal)) in _PASSING:
                raise _TransientError(refusal.message, meant)
            raise refusal
        if "result" not in fields:
            raise RpcError(f"{self.name} sent no JSON-RPC answer")
        return fields["result"]


def _public_part(url: str) -> str:
    """The scheme, the host and the port."""
    found = re.match(r"(https?://)(?:[^/?#]*@)?((?:[\w.-]+|\[[\da-f:]+\])(?::\d+)?)(?:[/?]|$)", url)
    if found is None:
        raise InputError("the RPC address is no URL", "Give one that starts with http or https.")
    return found[1] + found[2]
