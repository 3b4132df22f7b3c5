from contextlib import closing

import pytest
from eth_account import Account
from eth_account.messages import encode_defunct
from starlette.exceptions import HTTPException

from phaseledger.node.api.sessions import SESSION_SECONDS, Sessions
from phaseledger.node.client.connection import Connection
from phaseledger.node.client.sign_in import CHALLENGE_SECONDS, SignIn, origin_of
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.signing import Domain

ANN, BOB = (throwaway_actor(1, name) for name in ("ann", "bob"))
DOMAIN = Domain(1337, "0x" + "ab" * 20)
HERE, THERE = "https://market.example", "https://auditor.example:8443"


class Clock:
    now = 1_768_435_200.0

    def __call__(self):
        return self.now


def personal_sign(text, actor=ANN):
    return Account.sign_message(encode_defunct(text=text), actor.key.secret).signature.to_0x_hex()


def refused(call, *arguments):
    with pytest.raises(HTTPException) as caught:
        call(*arguments)
    assert caught.value.status_code == 401
    return caught.value.detail


def test_the_message_has_the_lines_of_eip_4361():
    assert SignIn(THERE, DOMAIN, ANN.address, "32891756", 1_768_435_200).text.split("\n") == [
        "auditor.example:8443 wants you to sign in with your Ethereum account:",
        Account.from_key(ANN.key.secret).address,
        "",
        f"Sign in to the Phaseledger market {DOMAIN.market}. This moves no money.",
        "",
        "URI: https://auditor.example:8443",
        "Version: 1",
        "Chain ID: 1337",
        "Nonce: 32891756",
        "Issued At: 2026-01-15T00:00:00Z",
        "Expiration Time: 2026-01-15T00:05:00Z",
    ]


def test_plain_http_is_named_and_an_older_client_that_leaves_it_out_is_let_in():
    sessions = Sessions(DOMAIN, ["http://127.0.0.1:8000"])
    for left_out in ("", "http://"):
        challenge = sessions.challenge(ANN.address, "127.0.0.1:8000")
        assert challenge.message.startswith("http://127.0.0.1:8000 wants you to sign in")
        signature = personal_sign(challenge.message.removeprefix(left_out))
        assert sessions.open(ANN.address, challenge.nonce, signature).account == ANN.address


def test_a_challenge_signed_by_a_wallet_serves_once():
    sessions = Sessions(DOMAIN, [HERE])
    challenge = sessions.challenge(ANN.address, "market.example")
    answer = (ANN.address, challenge.nonce, personal_sign(challenge.message))
    assert sessions.account_of(sessions.open(*answer).token) == ANN.address
    assert "has been used" in refused(sessions.open, *answer)


def test_nobody_signs_in_as_another():
    sessions = Sessions(DOMAIN, [HERE])
    challenge = sessions.challenge(ANN.address, "")
    refused(sessions.open, ANN.address, challenge.nonce, personal_sign(challenge.message, BOB))
    token = sessions.open(ANN.address, challenge.nonce, personal_sign(challenge.message)).token
    refused(sessions.account_of, token.replace(ANN.address, BOB.address))
    refused(sessions.account_of, challenge.nonce)


def test_challenges_and_tokens_expire():
    sessions = Sessions(DOMAIN, [HERE], clock := Clock())
    stale, used = (sessions.challenge(ANN.address, "") for _ in range(2))
    token = sessions.open(ANN.address, used.nonce, personal_sign(used.message)).token
    clock.now += CHALLENGE_SECONDS
    refused(sessions.open, ANN.address, stale.nonce, personal_sign(stale.message))
    assert sessions.account_of(token) == ANN.address
    clock.now += SESSION_SECONDS
    refused(sessions.account_of, token)


def test_what_one_node_is_sent_is_worthless_at_another():
    here, there = Sessions(DOMAIN, [HERE]), Sessions(DOMAIN, [THERE])
    challenge = there.challenge(ANN.address, "")
    answer = (ANN.address, challenge.nonce, personal_sign(challenge.message))
    refused(here.account_of, there.open(*answer).token)
    refused(here.open, *answer)


@pytest.mark.parametrize(("origin", "domain"), [(THERE, DOMAIN), (HERE, Domain(1337, BOB.address))])
def test_a_challenge_passed_on_by_another_node_or_market_is_refused(origin, domain):
    here = Sessions(DOMAIN, [HERE])
    challenge = here.challenge(ANN.address, "auditor.example:8443")
    assert challenge.message.startswith("market.example wants")
    signed_there = SignIn(origin, domain, ANN.address, challenge.nonce, challenge.issued_at)
    refused(here.open, ANN.address, challenge.nonce, personal_sign(signed_there.text))


def test_a_node_on_loopback_answers_to_localhost_too(settled):
    with closing(Connection(settled.url.replace("127.0.0.1", "localhost"))) as connection:
        assert connection.sign_in(ANN.key).account == ANN.address


@pytest.mark.parametrize(
    ("url", "origin"),
    [
        ("HTTPS://Market.Example:443/", "https://market.example"),
        ("http://[::1]:8000", "http://[::1]:8000"),
    ],
)
def test_an_origin_is_written_as_a_browser_writes_it(url, origin):
    assert origin_of(url) == origin


@pytest.mark.parametrize("url", ["", "localhost:8000", "ftp://a", "http://a:b", "http://a b"])
def test_what_is_no_url_is_bad_input(url):
    with pytest.raises(InputError, match="is no URL"):
        origin_of(url)
