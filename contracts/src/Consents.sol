// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Accounts} from "./Accounts.sol";

/// @title What the operator cannot decide for a member
/// @notice A meter key and a party's role each let a round bill an account that has made no bid. Auditors read both
/// from these events.
abstract contract Consents is Accounts {
    enum Party {
        Cso,
        Grid,
        Dso
    }

    mapping(address member => bytes32 entryHash) private _proposedKeys;

    event MeterKeyProposed(bytes entry);
    event MeterKeyAccepted(bytes entry, uint256 time);
    event RoleSet(address indexed member, Party role, bool accepted);

    error KeyNotProposed(address member);

    /// @notice The operator proposes a member's next meter key, packed as for `enrol`. It replaces an earlier proposal.
    function proposeMeterKey(bytes calldata entry) external onlyOperator {
        if (entry.length != MEMBER_SIZE) revert BadLength(entry.length);
        address member = address(bytes20(entry));
        _member(member);
        _proposedKeys[member] = keccak256(entry);
        emit MeterKeyProposed(entry);
    }

    /// @notice The member accepts. It names the key, so that the operator cannot slip in another just before.
    function acceptMeterKey(bytes calldata entry) external {
        if (_proposedKeys[msg.sender] != keccak256(entry)) revert KeyNotProposed(msg.sender);
        delete _proposedKeys[msg.sender];
        emit MeterKeyAccepted(entry, block.timestamp);
    }

    /// @notice A member accepts or resigns a party's role, for the rounds opened from now on.
    function setRole(Party role, bool accepted) external {
        _member(msg.sender);
        emit RoleSet(msg.sender, role, accepted);
    }
}
