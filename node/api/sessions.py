"""Challenges and tokens. Both are sealed and not stored, so a stranger cannot fill the memory."""

import hmac
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from datetime import UTC, datetime

from starlette.exceptions import HTTPException

from phaseledger.node.client.models import Challenge, Session
from phaseledger.node.client.sign_in import CHALLENGE_SECONDS, SignIn
from phaseledger.settlement.signing import Domain, Signature, recover
from phaseledger.settlement.units import Address

SESSION_SECONDS = 1800
_TIME_DIGITS, _RANDOM_DIGITS, _ADDRESS_LENGTH, _SEAL_DIGITS = 8, 16, 42, 32


class Sessions:
    """Gives out sign-in challenges, and tokens for those that are signed.

    ``origins`` are the addresses at which this node is reached. A restart signs everyone out.
    ``speaks_for`` judges a signature of a digest that is not by the account's own key.
    ``browsers_of`` gives the keys that sign an account in for as long as they are among them.
    """

    def __init__(
        self,
        domain: Domain,
        origins: Sequence[str],
        clock: Callable[[], float] = time.time,
        speaks_for: Callable[[Address, bytes, Signature], bool] = lambda *_: False,
    ) -> None:
        self.origins = origins
        self._domain, self._clock = domain, clock
        self._speaks_for = speaks_for
        self.browsers_of: Callable[[Address], Collection[str]] = lambda account: ()
        self._secret = secrets.token_bytes(32)
        self._lock = threading.Lock()
        self._used: dict[str, float] = {}
        self._endings: Counter[str] = Counter()

    def challenge(self, account: Address, host: str) -> Challenge:
        """``host`` only chooses among the node's own addresses, since a caller can say anything."""
        origin = next((o for o in self.origins if o.endswith(f"//{host}")), self.origins[0])
        now = int(self._clock())
        nonce = self._sealed("nonce", f"{now:08x}{secrets.token_hex(_RANDOM_DIGITS // 2)}")
        message = SignIn(origin, self._domain, account, nonce, now).text
        return Challenge(message=message, nonce=nonce, issued_at=now)

    def open(self, account: Address, nonce: str, signature: Signature) -> Session:
        now = self._clock()
        stamp = self._unsealed("nonce", nonce)
        if stamp is None or now >= (issued_at := int(stamp[:_TIME_DIGITS], 16)) + CHALLENGE_SECONDS:
            raise unauthorised("The challenge has expired, or is not this node's. Ask for another.")
        messages = (
            SignIn(origin, self._domain, account, nonce, issued_at, names_scheme)
            for origin in self.origins
            for names_scheme in (True, False)
        )
        digests = [message.digest for message in messages]
        signers, browsers = (
            [recover(each, signature) for each in digests],
            self.browsers_of(account),
        )
        browser = next((key for key in signers if key and key in browsers), "")
        known = account in signers or browser
        if not (known or any(self._speaks_for(account, each, signature) for each in digests)):
            raise unauthorised(
                f"That is not the signature of {account} for this node, whose address is "
                f"{self.origins[0]}. Its operator states another with --url."
            )
        self._use(nonce, now)
        expires = int(now) + SESSION_SECONDS
        token = self._sealed(self._token_purpose(account), f"{expires:08x}{account}{browser}")
        return Session(
            token=token, account=account, expires_at=datetime.fromtimestamp(expires, UTC)
        )

    def account_of(self, token: str) -> Address:
        claimed = token[_TIME_DIGITS : _TIME_DIGITS + _ADDRESS_LENGTH]
        content = self._unsealed(self._token_purpose(claimed), token)
        if content and self._clock() < int(content[:_TIME_DIGITS], 16):
            named = content[_TIME_DIGITS:]
            account, browser = Address(named[:_ADDRESS_LENGTH]), named[_ADDRESS_LENGTH:]
            if not browser or browser in self.browsers_of(account):
                return account
        raise unauthorised("The session has ended. Sign in again.")

    def end(self, account: Address) -> None:
        """Sign the account out everywhere, as when one of its devices is lost."""
        self._endings[account] += 1

    def _token_purpose(self, account: str) -> str:
        return f"token {self._endings[account]}"

    @staticmethod
    def names_browser(token: str) -> bool:
        """Whether ``account_of`` may have to read the disk."""
        return len(token) > _TIME_DIGITS + _ADDRESS_LENGTH + _SEAL_DIGITS

    def _use(self, nonce: str, now: float) -> None:
        with self._lock:
            if nonce in self._used:
                raise unauthorised("The challenge has been used. Ask for another.")
            while self._used and self._used[oldest := next(iter(self._used))] < now:
                del self._used[oldest]
            self._used[nonce] = now + CHALLENGE_SECONDS

    def _sealed(self, purpose: str, content: str) -> str:
        return (
            content
            + hmac.digest(self._secret, f"{purpose}/{content}".encode(), "sha256")[:16].hex()
        )

    def _unsealed(self, purpose: str, text: str) -> str | None:
        content = text[:-_SEAL_DIGITS]
        genuine = text.isascii() and hmac.compare_digest(self._sealed(purpose, content), text)
        return content if genuine else None


def unauthorised(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
