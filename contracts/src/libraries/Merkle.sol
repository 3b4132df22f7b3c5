// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title Builds the trees that OpenZeppelin's MerkleProof verifies
/// @dev A pair is hashed in sorted order and an odd node moves up unchanged. Any aligned run of 2^k leaves is then a
/// subtree, so the root over the roots of such chunks is the root over all their leaves.
library Merkle {
    /// @notice The root, or zero if there are no leaves. It overwrites `nodes`.
    function root(bytes32[] memory nodes) internal pure returns (bytes32 top) {
        if (nodes.length == 0) return 0;
        assembly ("memory-safe") {
            let first := add(nodes, 0x20)
            for { let last := add(nodes, shl(5, mload(nodes))) } gt(last, first) {} {
                let parent := nodes
                let left := first
                for {} lt(left, last) { left := add(left, 0x40) } {
                    let a := mload(left)
                    let b := mload(add(left, 0x20))
                    let placeOfA := shl(5, gt(a, b))
                    mstore(placeOfA, a)
                    mstore(xor(placeOfA, 0x20), b)
                    parent := add(parent, 0x20)
                    mstore(parent, keccak256(0, 0x40))
                }
                if eq(left, last) {
                    parent := add(parent, 0x20)
                    mstore(parent, mload(left))
                }
                last := parent
            }
            top := mload(first)
        }
    }
}
