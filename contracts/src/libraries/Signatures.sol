// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title Recovers EIP-712 signers from calldata
library Signatures {
    uint256 internal constant SIZE = 65;
    uint256 private constant HALF_ORDER = 0x7FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF5D576E7357A4501DDFE92F46681B20A0;

    /// @notice The signer of the r, s, v that stand at `offset`, or the zero address if s is high or v is not 0, 1, 27
    /// or 28. The caller has checked that the 65 bytes lie inside `data`.
    /// @dev In assembly because it runs for every bid; OpenZeppelin's ECDSA also takes no v of 0 or 1.
    function recover(bytes32 separator, bytes32 structHash, bytes calldata data, uint256 offset)
        internal
        view
        returns (address signer)
    {
        assembly ("memory-safe") {
            let from := add(data.offset, offset)
            let s := calldataload(add(from, 0x20))
            let v := byte(0, calldataload(add(from, 0x40)))
            let input := mload(0x40)
            mstore(input, 0x1901)
            mstore(add(input, 0x20), separator)
            mstore(add(input, 0x40), structHash)
            mstore(input, keccak256(add(input, 30), 66))
            mstore(add(input, 0x20), add(v, mul(27, lt(v, 2))))
            mstore(add(input, 0x40), calldataload(from))
            mstore(add(input, 0x60), s)
            // The precompile writes nothing when it cannot recover, which leaves this zero.
            mstore(0, 0)
            pop(staticcall(gas(), 1, input, 0x80, 0, 0x20))
            signer := mul(mload(0), iszero(gt(s, HALF_ORDER)))
        }
    }
}
