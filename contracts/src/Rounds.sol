// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Roles} from "./Roles.sol";

/// @title Rounds, their phases and what the operator commits to in them
/// @notice Rounds count from 1, may overlap, and are paid in order.
abstract contract Rounds is Roles {
    enum Phase {
        None,
        Open,
        Cleared,
        Paying,
        Settled,
        Void
    }

    enum Kind {
        Cancellations,
        Schedule,
        Flexibility,
        Dispatch,
        Measurement
    }

    /// @dev Slots are not tied to block time, so that a past day can be replayed.
    struct Timetable {
        uint32 slotsStart;
        uint32 slotSeconds;
        uint16 slotCount;
        uint40 gateClosesAt;
        uint40 settleBy;
    }

    struct Round {
        Timetable times;
        Phase phase;
        uint32 panel;
        uint32 directBids;
        bool offersAccepted;
        int40 price;
        uint64 volumeWh;
        // The running hash of the terms and all that was posted since. Auditors sign it.
        bytes32 transcript;
        bytes32 bookRoot;
        bytes32 resultHash;
        bytes32 statementsRoot;
    }

    /// @dev No round can hold a deposit for longer than this.
    uint256 private constant MAX_ROUND_SECONDS = 30 days;
    /// @dev Bounds the loop in `_end`.
    uint256 private constant MAX_RUNNING_ROUNDS = 64;
    /// @dev As in the rulebook.
    uint256 private constant MAX_SLOTS = 3000;
    /// @dev A member 20, a hash 32.
    uint256 private constant METER_HASH_SIZE = 52;

    uint32 private _roundCount;
    uint32 private _endedThrough;
    mapping(uint32 round => Round) private _rounds;

    event RoundOpened(uint32 indexed round, bytes32 termsHash, Timetable times, uint32 panel, uint256 time);
    event Committed(uint32 indexed round, Kind kind, bytes32 recordHash, uint256 time);
    event MeterHashesPosted(uint32 indexed round, bytes entries, uint256 time);
    event RoundEnded(uint32 indexed round, Phase phase);

    error WrongRound(uint32 round, uint32 next);
    error TooManyRounds(uint32 oldest);
    error BadTimetable(uint256 gateClosesAt, uint256 settleBy, uint256 time);
    error BadSlots(uint256 count, uint256 length);
    error WrongPhase(uint32 round, Phase phase);
    error GateOpen(uint32 round, uint256 gateClosesAt);
    error NotOverdue(uint32 round, uint256 settleBy);

    /// @notice The operator opens the next round. Its terms, deadlines and auditors never change.
    function openRound(uint32 round, bytes32 termsHash, Timetable calldata times) external onlyOperator {
        if (round != _roundCount + 1) revert WrongRound(round, _roundCount + 1);
        if (round - _endedThrough > MAX_RUNNING_ROUNDS) revert TooManyRounds(_endedThrough + 1);
        uint256 length = uint256(times.slotSeconds) * times.slotCount;
        if (length == 0 || times.slotCount > MAX_SLOTS || times.slotsStart + length > type(uint32).max) {
            revert BadSlots(times.slotCount, times.slotSeconds);
        }
        (uint256 gate, uint256 deadline) = (times.gateClosesAt, times.settleBy);
        if (gate <= block.timestamp || deadline <= gate || deadline > block.timestamp + MAX_ROUND_SECONDS) {
            revert BadTimetable(gate, deadline, block.timestamp);
        }
        _roundCount = round;
        Round storage state = _rounds[round];
        state.times = times;
        state.phase = Phase.Open;
        state.panel = _sittingPanel();
        state.transcript = termsHash;
        emit RoundOpened(round, termsHash, times, state.panel, block.timestamp);
    }

    /// @notice The operator adds a record's hash, after the book; that of the cancellations may come before it.
    function commit(uint32 round, Kind kind, bytes32 recordHash) external onlyOperator {
        Round storage state = kind == Kind.Cancellations ? _afterGate(round) : _inPhase(round, Phase.Cleared);
        _transcribe(state, "commitment", keccak256(abi.encode(kind, recordHash)));
        emit Committed(round, kind, recordHash, block.timestamp);
    }

    /// @notice The operator adds salted hashes of meter readings, each after its member's address.
    function postMeterHashes(uint32 round, bytes calldata entries) external onlyOperator {
        if (_countOf(entries, METER_HASH_SIZE) == 0) revert BadLength(0);
        _transcribe(_inPhase(round, Phase.Cleared), "meters", keccak256(entries));
        emit MeterHashesPosted(round, entries, block.timestamp);
    }

    /// @notice Ends a round with no payment: the operator at any time, anyone after the deadline. A round whose
    /// settlement is final cannot be voided, and nothing has moved in any other.
    function voidRound(uint32 round) external {
        uint256 deadline = _undecided(round).times.settleBy;
        if (block.timestamp <= deadline && msg.sender != operator()) revert NotOverdue(round, deadline);
        _end(round, Phase.Void);
    }

    function roundState(uint32 round) external view returns (Round memory) {
        return _rounds[round];
    }

    function roundCount() public view returns (uint32) {
        return _roundCount;
    }

    /// @notice Every round up to this one has been settled or voided.
    function endedThrough() public view returns (uint32) {
        return _endedThrough;
    }

    function _transcribe(Round storage state, bytes32 label, bytes32 hash) internal {
        state.transcript = keccak256(abi.encode(state.transcript, label, hash));
    }

    function _end(uint32 round, Phase phase) internal {
        _rounds[round].phase = phase;
        uint32 through = _endedThrough;
        while (_rounds[through + 1].phase >= Phase.Settled) ++through;
        _endedThrough = through;
        emit RoundEnded(round, phase);
    }

    function _inPhase(uint32 round, Phase phase) internal view returns (Round storage state) {
        state = _rounds[round];
        if (state.phase != phase) revert WrongPhase(round, state.phase);
    }

    function _afterGate(uint32 round) internal view returns (Round storage state) {
        state = _undecided(round);
        if (block.timestamp < state.times.gateClosesAt) revert GateOpen(round, state.times.gateClosesAt);
    }

    function _undecided(uint32 round) private view returns (Round storage state) {
        state = _rounds[round];
        if (state.phase != Phase.Open && state.phase != Phase.Cleared) revert WrongPhase(round, state.phase);
    }
}
