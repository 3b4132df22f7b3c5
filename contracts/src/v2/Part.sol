// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Council} from "./Council.sol";
import {Signing} from "./Signing.sol";

/// @title One of the five contracts that a market creates
/// @dev They are created in a fixed order, so each knows the others' addresses and none can ever be exchanged.
abstract contract Part is Signing {
    // No part calls all the others.
    // slither-disable-start unused-state
    address internal immutable MEMBERS;
    address internal immutable VAULT;
    address internal immutable ROUNDS;
    address internal immutable INBOX;
    address internal immutable BOOKS;
    // slither-disable-end unused-state

    error NotThePart(address sender);
    error NotAMember(address account);
    error Expired(uint256 deadline);

    constructor() Signing(msg.sender) {
        (MEMBERS, VAULT, ROUNDS) = (_created(1), _created(2), _created(3));
        (INBOX, BOOKS) = (_created(4), _created(5));
    }

    function _checkSender(address part) internal view {
        if (msg.sender != part) revert NotThePart(msg.sender);
    }

    function _checkOperator(address sender) internal view {
        if (sender != Council(MARKET).operator()) revert NotOperator(sender);
    }

    function _checkDeadline(uint256 deadline) internal view {
        if (block.timestamp > deadline) revert Expired(deadline);
    }

    /// @dev Where the creator's CREATE of this nonce lands: the RLP of both, hashed.
    // slither-disable-next-line dead-code
    function _created(uint8 nonce) private view returns (address) {
        return address(uint160(uint256(keccak256(abi.encodePacked(hex"d694", msg.sender, nonce)))));
    }
}
