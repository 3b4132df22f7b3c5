// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {SignatureChecker} from "@openzeppelin/contracts/utils/cryptography/SignatureChecker.sol";
import {Signatures} from "../libraries/Signatures.sol";

/// @notice A member's signature of a call that someone else sends. It is ignored when the member is the sender.
struct Consent {
    uint40 deadline;
    bytes signature;
}

/// @title The one EIP-712 domain of a market and its parts
abstract contract Signing {
    bytes32 private constant DOMAIN_TYPE_HASH =
        keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");

    address internal immutable MARKET;

    error ZeroAddress();
    error BadLength(uint256 length);
    error NotAscending(address account);
    error BadSignature(address member);
    error NotOperator(address sender);

    constructor(address market) {
        MARKET = market;
    }

    function _separator() internal view returns (bytes32) {
        return keccak256(abi.encode(DOMAIN_TYPE_HASH, keccak256("Phaseledger"), keccak256("1"), block.chainid, MARKET));
    }

    /// @dev The ordinary key that signed, or zero.
    function _keyOf(bytes32 structHash, bytes calldata signature) internal view returns (address) {
        if (signature.length != Signatures.SIZE) return address(0);
        return Signatures.recover(_separator(), structHash, signature, 0);
    }

    /// @dev By its key, or by its code (ERC-1271). Code can change its mind, so no book may depend on this.
    function _isSignedBy(address signer, bytes32 structHash, bytes calldata signature) internal view returns (bool) {
        if (signer == address(0)) return false;
        if (_keyOf(structHash, signature) == signer) return true;
        bytes32 digest = MessageHashUtils.toTypedDataHash(_separator(), structHash);
        return signer.code.length != 0 && SignatureChecker.isValidERC1271SignatureNowCalldata(signer, digest, signature);
    }

    /// @dev The number of entries of `size` bytes in `packed`, which must hold whole ones only.
    function _countOf(bytes calldata packed, uint256 size) internal pure returns (uint256) {
        if (packed.length % size != 0) revert BadLength(packed.length);
        return packed.length / size;
    }
}
