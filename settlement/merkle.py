"""Merkle commitments that OpenZeppelin's ``MerkleProof`` verifies.

A pair is hashed in sorted order and an odd node moves up unchanged, so any aligned run of 2^k
leaves is a subtree. A leaf is always the hash of more than 64 bytes and cannot pose as a node.
"""

from collections.abc import Sequence
from functools import reduce

from phaseledger.settlement.hashing import ZERO_HASH, from_hex, keccak, to_hash, to_hex
from phaseledger.settlement.units import Hash


def merkle_root(leaves: Sequence[Hash]) -> Hash:
    """The root over the leaves in their given order; the zero hash if there are none."""
    return to_hash(_levels(leaves)[-1][0]) if leaves else ZERO_HASH


def merkle_proof(leaves: Sequence[Hash], leaf: Hash) -> tuple[Hash, ...]:
    return _proof(_levels(leaves), leaves.index(leaf))


def every_proof(leaves: Sequence[Hash]) -> list[tuple[Hash, ...]]:
    """Each leaf's proof, for the work of building the tree once."""
    levels = _levels(leaves)
    return [_proof(levels, index) for index in range(len(leaves))]


def proves(root: Hash, leaf: Hash, proof: Sequence[Hash]) -> bool:
    return to_hex(reduce(_parent, map(from_hex, proof), from_hex(leaf))) == root


def _proof(levels: list[list[bytes]], index: int) -> tuple[Hash, ...]:
    proof = []
    for level in levels:
        if index ^ 1 < len(level):
            proof.append(to_hash(level[index ^ 1]))
        index //= 2
    return tuple(proof)


def _parent(left: bytes, right: bytes) -> bytes:
    return keccak(min(left, right) + max(left, right))


def _levels(leaves: Sequence[Hash]) -> list[list[bytes]]:
    levels = [[from_hex(leaf) for leaf in leaves]]
    while len(below := levels[-1]) > 1:
        levels.append([reduce(_parent, below[i : i + 2]) for i in range(0, len(below), 2)])
    return levels
