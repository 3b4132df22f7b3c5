import pytest
from web3 import Web3

from phaseledger.settlement.hashing import ZERO_HASH, hash_of
from phaseledger.settlement.merkle import merkle_proof, merkle_root, proves

LEAVES = [hash_of(bytes([number]) * 65) for number in range(18)]


def pair(*nodes):
    """The hash of a sorted pair as Solidity packs it."""
    return Web3.solidity_keccak(["bytes32", "bytes32"], sorted(nodes)).to_0x_hex()


def test_the_hash_is_keccak_and_not_sha3():
    assert hash_of(b"") == "0xc5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470"


def test_pairs_are_sorted_and_an_odd_node_moves_up_unchanged():
    a, b, c, d, e = LEAVES[:5]
    assert (merkle_root([]), merkle_root([a])) == (ZERO_HASH, a)
    assert merkle_root([a, b, c, d, e]) == pair(pair(pair(a, b), pair(c, d)), e)


@pytest.mark.parametrize("count", [1, 2, 3, 7, 8, 17])
def test_each_leaf_has_a_proof_that_serves_no_stranger(count):
    leaves = LEAVES[:count]
    root = merkle_root(leaves)
    for leaf in leaves:
        proof = merkle_proof(leaves, leaf)
        assert proves(root, leaf, proof)
        assert not proves(root, LEAVES[-1], proof)
        assert not proves(root, leaf, (*proof, ZERO_HASH))


def test_a_root_can_be_built_from_aligned_batches():
    batches = [merkle_root(LEAVES[start : start + 4]) for start in range(0, len(LEAVES), 4)]
    assert merkle_root(batches) == merkle_root(LEAVES)
