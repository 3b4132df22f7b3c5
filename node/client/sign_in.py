"""The EIP-4361 message by which members and auditors prove who they are.

It names the node's own address. A node that passes on another node's challenge thus gets a
signature that the other node refuses.
"""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import keccak
from phaseledger.settlement.signing import Domain, checksummed
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address

CHALLENGE_SECONDS = 300
_DEFAULT_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class SignIn:
    """One account's sign-in message for one node.

    A first line without a scheme means HTTPS, so plain HTTP is named there. Older nodes and clients
    never name it, and get that form with ``names_scheme`` off.
    """

    origin: str
    domain: Domain
    account: Address
    nonce: str
    issued_at: int
    names_scheme: bool = True

    @property
    def text(self) -> str:
        is_named = self.names_scheme and self.origin.startswith("http://")
        site = self.origin if is_named else urlsplit(self.origin).netloc
        return (
            f"{site} wants you to sign in with your Ethereum account:\n"
            f"{checksummed(self.account)}\n\n"
            f"Sign in to the Phaseledger market {self.domain.market}. This moves no money.\n\n"
            f"URI: {self.origin}\n"
            "Version: 1\n"
            f"Chain ID: {self.domain.chain_id}\n"
            f"Nonce: {self.nonce}\n"
            f"Issued At: {iso_time(self.issued_at)}\n"
            f"Expiration Time: {iso_time(self.issued_at + CHALLENGE_SECONDS)}"
        )

    @property
    def digest(self) -> bytes:
        """What ``personal_sign`` signs (EIP-191)."""
        data = self.text.encode()
        return keccak(b"\x19Ethereum Signed Message:\n%d%s" % (len(data), data))


def origin_of(url: str) -> str:
    """Scheme, host and port as a browser writes them."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
    except ValueError:
        host = ""
    if not re.fullmatch(r"[a-z0-9._:-]+", host) or parts.scheme not in _DEFAULT_PORTS:
        raise InputError("a node's address is no URL", "Give one such as http://127.0.0.1:8000.")
    host = f"[{host}]" if ":" in host else host
    return f"{parts.scheme}://{host}" + (
        "" if port in (None, _DEFAULT_PORTS[parts.scheme]) else f":{port}"
    )
