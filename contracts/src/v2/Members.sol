// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Counted} from "./Counted.sol";
import {Rounds} from "./Rounds.sol";
import {Consent} from "./Signing.sol";

/// @title Who the members are, and which keys speak for them
/// @notice An account is controlled by its own address and by its recovery address, each a key or a contract wallet.
/// Either sends a call itself, or signs it for anyone to send. A device key only signs orders, offers and their
/// cancellations.
abstract contract Members is Counted {
    enum Party {
        Cso,
        Grid,
        Dso
    }

    struct Member {
        // From 1, in the order of enrolment.
        uint32 number;
        uint40 enrolledAt;
        // Every change counts, so that none can be repeated and a later one voids those still unsent.
        uint32 nonce;
        // The first round in which the member may not bid, or zero.
        uint32 suspendedFrom;
        address recovery;
    }

    struct Device {
        uint40 addedAt;
        uint40 revokedAt;
    }

    /// @dev A member 20, the meter key's curve 1 (0 for no key, 1 secp256k1, 2 P-256), its compressed point 33.
    uint256 private constant MEMBER_SIZE = 54;
    bytes32 private constant JOIN_TYPE_HASH =
        keccak256("Join(address member,bytes meterKey,address device,address recovery,uint40 deadline)");
    bytes32 private constant DEVICE_TYPE_HASH =
        keccak256("Device(address member,address key,bool allowed,uint32 nonce,uint40 deadline)");
    bytes32 private constant RECOVERY_TYPE_HASH =
        keccak256("Recovery(address member,address recovery,uint32 nonce,uint40 deadline)");
    bytes32 private constant ROLE_TYPE_HASH =
        keccak256("Role(address member,uint8 role,bool accepted,uint32 nonce,uint40 deadline)");
    bytes32 private constant METER_KEY_TYPE_HASH =
        keccak256("MeterKey(address member,bytes meterKey,uint32 nonce,uint40 deadline)");

    uint32 private _count;
    mapping(address member => Member) private _members;
    mapping(address member => mapping(address key => Device)) private _devices;
    mapping(address member => bytes32 entryHash) private _proposedKeys;

    event Enrolled(uint32 first, bytes entries, uint256 time);
    event Changed(address indexed member, uint32 nonce);
    event DeviceSet(address indexed member, address key, bool allowed, uint256 time);
    event RecoverySet(address indexed member, address recovery);
    event RoleSet(address indexed member, Party role, bool accepted);
    event MeterKeyProposed(bytes entry);
    event MeterKeyAccepted(bytes entry, uint256 time);
    event SuspensionSet(address indexed member, uint32 fromRound);

    error AlreadyEnrolled(address member);
    error DeviceUsed(address key);
    error NoSuchDevice(address key);
    error KeyNotProposed(address member);

    /// @notice The operator enrols new members, who can see their meter keys before they deposit. The keys stand in the
    /// event alone, as it is auditors who check meters' signatures.
    function enrol(bytes calldata entries) public {
        _checkOperator(msg.sender);
        uint256 count = _countOf(entries, MEMBER_SIZE);
        uint32 number = _count;
        ++_changes;
        emit Enrolled(number + 1, entries, block.timestamp);
        for (uint256 i = 0; i < count; ++i) {
            address member = address(bytes20(entries[i * MEMBER_SIZE:]));
            if (member == address(0)) revert ZeroAddress();
            Member storage account = _members[member];
            if (account.number != 0) revert AlreadyEnrolled(member);
            (account.number, account.enrolledAt) = (++number, uint40(block.timestamp));
        }
        _count = number;
    }

    /// @notice The operator enrols one member with the device key and recovery address that it signed for. Either may be
    /// zero.
    function join(bytes calldata entry, address device, address recovery, Consent calldata consent) external {
        address member = _memberOf(entry);
        _checkDeadline(consent.deadline);
        bytes32 hash =
            keccak256(abi.encode(JOIN_TYPE_HASH, member, keccak256(entry[20:]), device, recovery, consent.deadline));
        if (!_isSignedBy(member, hash, consent.signature)) revert BadSignature(member);
        enrol(entry);
        if (device != address(0)) _setDevice(member, device, true);
        if (recovery != address(0)) _setRecovery(member, recovery);
    }

    /// @notice A member adds or revokes a device key, for the rounds whose gates are still open. A revoked key stays so.
    function setDevice(address member, address key, bool allowed, Consent calldata consent) external {
        _change(member, abi.encode(DEVICE_TYPE_HASH, member, key, allowed), consent);
        _setDevice(member, key, allowed);
    }

    /// @notice A member names its recovery address, or zero for none.
    function setRecovery(address member, address recovery, Consent calldata consent) external {
        _change(member, abi.encode(RECOVERY_TYPE_HASH, member, recovery), consent);
        _setRecovery(member, recovery);
    }

    /// @notice A member accepts or resigns a party's role, for the rounds opened from now on.
    function setRole(address member, Party role, bool accepted, Consent calldata consent) external {
        _change(member, abi.encode(ROLE_TYPE_HASH, member, role, accepted), consent);
        emit RoleSet(member, role, accepted);
    }

    /// @notice The operator proposes a member's next meter key, packed as for `enrol`. It replaces an earlier proposal.
    function proposeMeterKey(bytes calldata entry) external {
        _checkOperator(msg.sender);
        address member = _memberOf(entry);
        _member(member);
        _proposedKeys[member] = keccak256(entry);
        ++_changes;
        emit MeterKeyProposed(entry);
    }

    /// @notice The member accepts. It names the key, so that the operator cannot slip in another just before.
    function acceptMeterKey(bytes calldata entry, Consent calldata consent) external {
        address member = _memberOf(entry);
        _change(member, abi.encode(METER_KEY_TYPE_HASH, member, keccak256(entry[20:])), consent);
        if (_proposedKeys[member] != keccak256(entry)) revert KeyNotProposed(member);
        delete _proposedKeys[member];
        emit MeterKeyAccepted(entry, block.timestamp);
    }

    /// @notice The operator bars a member from bidding in rounds opened from now on, or lifts that. Its money, its keys
    /// and its bills are untouched.
    function suspend(address member, bool suspended) external {
        _checkOperator(msg.sender);
        uint32 fromRound = suspended ? Rounds(ROUNDS).roundCount() + 1 : 0;
        _member(member).suspendedFrom = fromRound;
        ++_changes;
        emit SuspensionSet(member, fromRound);
    }

    /// @notice The member's number, if `sender` controls it or the consent is a controller's. The caller prevents
    /// replay.
    function authorise(address member, address sender, bytes32 structHash, Consent calldata consent)
        public
        view
        returns (uint32)
    {
        Member storage account = _member(member);
        if (sender != member && (sender != account.recovery || sender == address(0))) {
            _checkDeadline(consent.deadline);
            bytes calldata signature = consent.signature;
            // The recovery address comes first, so that a broken wallet cannot burn the gas of its own rescue.
            if (!_isSignedBy(account.recovery, structHash, signature) && !_isSignedBy(member, structHash, signature)) {
                revert BadSignature(member);
            }
        }
        return account.number;
    }

    /// @notice Whether `key` signed orders for `member` just before `time`. Once that time has come, the answer is
    /// final, so no member can undo a book.
    function signsFor(address member, address key, uint256 time) external view returns (bool) {
        if (key == member) return _members[member].number != 0 && _members[member].enrolledAt < time;
        Device memory device = _devices[member][key];
        bool revoked = device.revokedAt != 0 && device.revokedAt < time;
        return device.addedAt != 0 && device.addedAt < time && !revoked;
    }

    /// @notice Reverts for a stranger.
    function memberOf(address member) external view returns (Member memory) {
        return _member(member);
    }

    /// @notice Reverts for a stranger.
    function numberOf(address member) external view returns (uint32) {
        return _member(member).number;
    }

    function memberCount() external view returns (uint32) {
        return _count;
    }

    /// @dev `fields` are the message's encoding up to its nonce and deadline.
    function _change(address member, bytes memory fields, Consent calldata consent) private {
        uint32 nonce = _members[member].nonce++;
        authorise(member, msg.sender, keccak256(bytes.concat(fields, abi.encode(nonce, consent.deadline))), consent);
        ++_changes;
        emit Changed(member, nonce);
    }

    function _setDevice(address member, address key, bool allowed) private {
        Device storage device = _devices[member][key];
        if (allowed) {
            if (key == address(0)) revert ZeroAddress();
            if (device.addedAt != 0 || key == member) revert DeviceUsed(key);
            device.addedAt = uint40(block.timestamp);
        } else {
            if (device.addedAt == 0 || device.revokedAt != 0) revert NoSuchDevice(key);
            device.revokedAt = uint40(block.timestamp);
        }
        emit DeviceSet(member, key, allowed, block.timestamp);
    }

    function _setRecovery(address member, address recovery) private {
        _members[member].recovery = recovery;
        emit RecoverySet(member, recovery);
    }

    function _member(address member) private view returns (Member storage account) {
        account = _members[member];
        if (account.number == 0) revert NotAMember(member);
    }

    function _memberOf(bytes calldata entry) private pure returns (address) {
        if (entry.length != MEMBER_SIZE) revert BadLength(entry.length);
        return address(bytes20(entry));
    }
}
