import random
from dataclasses import replace

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from web3 import Web3

from phaseledger.settlement.bids import MAX_PRICE_MICRO, Bid, Phases, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import keccak
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.signing import (
    CURVE_ORDER,
    Domain,
    Key,
    checksummed,
    exact_in_json,
    parse_address,
    recover,
)

DOMAIN = Domain(11_155_111, "0x" + "ab" * 20)
KEY = Key(keccak(b"a member in a test"))
DIGEST = keccak(b"anything")


def messages(dice, member):
    def price():
        return dice.choice(
            [0, -1, MAX_PRICE_MICRO, -MAX_PRICE_MICRO, dice.randint(-(10**6), 10**6)]
        )

    round_, counter = dice.getrandbits(32), dice.getrandbits(32)
    side, phases = dice.choice(list(Side)), dice.choice(list(Phases))
    fallback = dice.choice([None, price()])
    bid = Bid(member, side, 2**32 - 1, price(), 5, 2**32 - 1, 2**24 - 1, 1380, phases, fallback)
    offer = Offer(offer_id(member, counter), "Bjørnvei 7", "B", 1, 2, price(), price())
    return [
        SignedBid(round_, bid, counter),
        Cancellation(round_, member, counter),
        SignedOffer(round_, member, counter, offer),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_hashes_and_signatures_are_those_of_a_wallet_library(seed):
    dice = random.Random(seed)
    key = Key(dice.randbytes(32))
    wallet = Account.from_key(key.secret)
    assert checksummed(key.address) == wallet.address
    for message in messages(dice, key.address):
        encoded = encode_typed_data(full_message=message.typed_data(DOMAIN))
        signed = message.signed_by(key, DOMAIN)
        assert message.hash == "0x" + encoded.body.hex()
        assert signed.signature == wallet.sign_message(encoded).signature.to_0x_hex()
        assert signed.signer(DOMAIN) == key.address


def test_a_signature_is_worthless_in_another_round_market_or_chain():
    signed = Cancellation(1, KEY.address, 1).signed_by(KEY, DOMAIN)
    assert replace(signed, round=2).signer(DOMAIN) != KEY.address
    assert signed.signer(replace(DOMAIN, chain_id=1)) != KEY.address
    assert signed.signer(replace(DOMAIN, market="0x" + "cd" * 20)) != KEY.address


def test_the_mirror_image_of_a_signature_is_refused_but_v_may_count_from_zero():
    signature = KEY.sign(DIGEST)
    r, s, v = signature[:66], int(signature[66:130], 16), int(signature[130:], 16)
    assert recover(DIGEST, f"{r}{s:064x}{v - 27:02x}") == KEY.address
    assert recover(DIGEST, f"{r}{CURVE_ORDER - s:064x}{55 - v:02x}") is None
    assert recover(DIGEST, f"{r}{s:064x}{v + 2:02x}") is None


@pytest.mark.parametrize("signature", ["0x", "words", "0x" + "00" * 65, "0x" + "ff" * 64 + "1b"])
def test_a_malformed_signature_has_no_signer(signature):
    assert recover(DIGEST, signature) is None


def test_an_address_in_mixed_case_must_pass_its_checksum():
    written = Web3.to_checksum_address(KEY.address)
    assert parse_address(written) == parse_address("0x" + written[2:].upper()) == KEY.address
    with pytest.raises(InputError, match="checksum"):
        parse_address("0x" + written[2:].swapcase())
    with pytest.raises(InputError, match="not an address"):
        parse_address(written + "\n")


def test_a_key_does_not_show_its_secret():
    assert repr(KEY) == f"Key({KEY.address})"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_number_that_javascript_could_round_goes_as_text(sign):
    safe, unsafe = sign * (2**53 - 1), sign * 2**53
    assert exact_in_json({"a": safe, "b": unsafe}) == {"a": safe, "b": str(unsafe)}


def test_an_offer_with_no_period_is_signed_for_all_time():
    offer = Offer("o", "bus", "A", 1, 1, 1, 1)
    assert (offer.start, offer.end) == (0, 2**32 - 1)
