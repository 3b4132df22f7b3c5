"""HTTP to a node that need not be trusted."""

import time
from functools import cache, cached_property
from typing import Any, TypeVar
from urllib.parse import urlsplit

import httpx
from pydantic import TypeAdapter, ValidationError

from phaseledger.node.client import models
from phaseledger.node.client.sign_in import SignIn, origin_of
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.records import canonical_json, to_plain
from phaseledger.settlement.signing import Domain, Key, parse_address

T = TypeVar("T")

ATTEMPTS = 4
TIMEOUT_SECONDS = 60
LONGEST_PAUSE_SECONDS = 5
MOST_ANSWER_BYTES = 64 * 2**20

_adapter: Any = cache(TypeAdapter)


class NodeError(RefusedError):
    """A node's "no", or with no ``status`` its silence.

    ``reason`` is there if a message was rejected: ``deadline`` or ``deposit``, for example.
    """

    def __init__(self, sentence: str, status: int | None = None, reason: str | None = None) -> None:
        super().__init__(sentence)
        self.status = status
        self.reason = reason


class Connection:
    """HTTP requests to one node, retried and checked.

    With a ``key`` it signs in when asked to, as its own account or as the ``account`` that it
    speaks for. With a ``market`` it signs for no other.
    """

    def __init__(
        self,
        url: str,
        key: Key | None = None,
        market: str | None = None,
        account: str | None = None,
    ) -> None:
        self.origin, self.key = origin_of(url), key
        self._market = market and parse_address(market)
        self.account = parse_address(account) if account else None
        self._token: str | None = None
        loopback = urlsplit(url).hostname in ("127.0.0.1", "localhost", "::1")
        self._http = httpx.Client(
            base_url=self.origin, timeout=TIMEOUT_SECONDS, trust_env=not loopback
        )

    @cached_property
    def domain(self) -> Domain:
        facts = self.get(models.MarketFacts, "/v1/market")
        if self._market not in (None, facts.market):
            raise NodeError(f"{self.origin} serves the market {facts.market}, not {self._market}.")
        return Domain(facts.chain_id, parse_address(facts.market))

    def get(self, kind: type[T], path: str, **query: object) -> T:
        return self._parsed(kind, self.request("GET", path, None, query))

    def post(self, kind: type[T], path: str, body: object) -> T:
        return self._parsed(kind, self.request("POST", path, body))

    def request(
        self, method: str, path: str, body: object = None, query: dict[str, object] | None = None
    ) -> bytes:
        params = {name: str(value) for name, value in (query or {}).items() if value is not None}
        content = (
            body if body is None or isinstance(body, bytes) else canonical_json(to_plain(body))
        )
        try:
            return self._patiently(method, path, content, params)
        except NodeError as error:
            if error.status != 401 or self.key is None:
                raise
        self.sign_in(self.key)
        return self._patiently(method, path, content, params)

    def sign_in(self, key: Key) -> models.Session:
        """The message is written here, for the address that was dialled, and not by the node."""
        self._token = None
        account = self.account or key.address
        asked: dict[str, str] = {"account": account}
        challenge = self._exchange(models.Challenge, "/v1/challenges", asked)
        names_scheme = challenge.message.startswith("http://")
        message = SignIn(
            self.origin,
            self.domain,
            account,
            challenge.nonce,
            challenge.issued_at,
            names_scheme,
        )
        answer = {**asked, "nonce": challenge.nonce, "signature": key.sign(message.digest)}
        session = self._exchange(models.Session, "/v1/sessions", answer)
        self._token = session.token
        return session

    def close(self) -> None:
        self._http.close()

    def _exchange(self, kind: type[T], path: str, body: dict[str, str]) -> T:
        return self._parsed(kind, self._patiently("POST", path, canonical_json(body), {}))

    def _patiently(
        self, method: str, path: str, content: bytes | None, params: dict[str, str]
    ) -> bytes:
        """Waits out the node's rate limit, and repeats a request whose connection broke.

        Whatever a node takes may be sent twice.
        """
        for attempt in range(1, ATTEMPTS + 1):
            try:
                response, data = self._once(method, path, content, params)
            except httpx.HTTPError as error:
                broke = isinstance(error, httpx.ReadError | httpx.RemoteProtocolError)
                if broke and attempt < ATTEMPTS:
                    continue
                cause = str(error) or type(error).__name__
                raise NodeError(f"{self.origin} does not answer ({cause}).") from None
            pause = response.headers.get("retry-after", "")
            if response.status_code != 429 or not pause.isdecimal() or attempt == ATTEMPTS:
                break
            time.sleep(min(float(pause), LONGEST_PAUSE_SECONDS))
        if not response.is_success:
            raise self._refusal(response.status_code, data)
        return data

    def _once(
        self, method: str, path: str, content: bytes | None, params: dict[str, str]
    ) -> tuple[httpx.Response, bytes]:
        # A compressed answer could swell past the limit within one chunk.
        headers = {"content-type": "application/json", "accept-encoding": "identity"}
        if self._token:
            headers["authorization"] = f"Bearer {self._token}"
        data, deadline = bytearray(), time.monotonic() + TIMEOUT_SECONDS
        with self._http.stream(
            method, path, content=content, params=params, headers=headers
        ) as response:
            for chunk in response.iter_raw():
                data += chunk
                if len(data) > MOST_ANSWER_BYTES or time.monotonic() > deadline:
                    raise NodeError(f"the answer of {self.origin} is too long or too slow.")
        return response, bytes(data)

    def _refusal(self, status: int, data: bytes) -> NodeError:
        try:
            problem = models.Problem.model_validate_json(data)
        except ValidationError:
            return NodeError(f"{self.origin} answered HTTP {status}, and not as a node does.")
        rejected = problem.type.startswith(models.REJECTION)
        reason = problem.type.removeprefix(models.REJECTION) if rejected else None
        return NodeError(problem.detail[:1000], status, reason)

    def _parsed(self, kind: type[T], data: bytes) -> T:
        try:
            value: T = _adapter(kind).validate_json(data)
        except ValidationError:
            raise NodeError(f"{self.origin} did not answer as a Phaseledger node does.") from None
        return value
