// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Council} from "./Council.sol";
import {Part} from "./Part.sol";

enum Phase {
    None,
    Open,
    Cleared,
    Paying,
    Settled,
    Void
}

/// @dev Slots are not tied to block time, so that a past day can be replayed.
struct Timetable {
    uint32 slotsStart;
    uint32 slotSeconds;
    uint16 slotCount;
    uint40 gateClosesAt;
    uint40 settleBy;
}

/// @title Rounds, their phases and what is committed to in them
/// @notice Rounds count from 1, may overlap, and are paid in order. A round's poster is the operator, unless a quorum
/// of its auditors has appointed a deputy.
abstract contract Rounds is Part {
    struct Round {
        Timetable times;
        Phase phase;
        uint32 panel;
        bool offersAccepted;
        int40 price;
        uint32 deputies;
        address deputy;
        // The running hash of the terms and all that was posted since. Auditors sign it.
        bytes32 transcript;
        bytes32 bookRoot;
        bytes32 resultHash;
        bytes32 statementsRoot;
    }

    uint256 private constant MAX_ROUND_SECONDS = 30 days;
    /// @dev The auditors' time to settle an overdue round. Without it, the operator could escape any by waiting.
    uint256 private constant GRACE = 3 days;
    /// @dev Bounds the loop in `_end`.
    uint256 private constant MAX_RUNNING_ROUNDS = 64;
    /// @dev As in the rulebook.
    uint256 private constant MAX_SLOTS = 3000;
    /// @dev A member 20, a hash 32.
    uint256 private constant METER_HASH_SIZE = 52;
    uint8 private constant CANCELLATIONS = 0;
    bytes32 private constant VOID_TYPE_HASH = keccak256("Void(uint32 round)");
    bytes32 private constant DEPUTY_TYPE_HASH = keccak256("Deputy(uint32 round,address deputy,uint32 number)");

    uint32 internal _roundCount;
    uint32 internal _endedThrough;
    mapping(uint32 round => Round) private _rounds;

    event RoundOpened(uint32 indexed round, bytes32 termsHash, Timetable times, uint32 panel, uint256 time);
    event BookAccepted(uint32 indexed round, bytes32 root, int40 price, uint64 volumeWh);
    event OffersAccepted(uint32 indexed round, bytes32 hash);
    event Committed(uint32 indexed round, uint8 kind, bytes32 recordHash, uint256 time);
    event MeterHashesPosted(uint32 indexed round, bytes entries, uint256 time);
    event DeputyAppointed(uint32 indexed round, address deputy);
    event RoundEnded(uint32 indexed round, Phase phase);

    error WrongRound(uint32 round, uint32 next);
    error TooManyRounds(uint32 oldest);
    error BadTimetable(uint256 gateClosesAt, uint256 settleBy, uint256 time);
    error BadSlots(uint256 count, uint256 length);
    error WrongPhase(uint32 round, Phase phase);
    error GateOpen(uint32 round, uint256 gateClosesAt);
    error OffersAreFinal(uint32 round);
    error DeputyPosts(uint32 round, address deputy);
    error VoidNeedsQuorum(uint32 round, uint256 anyoneAfter);

    /// @notice The operator opens the next round. Its terms, deadlines and auditors never change.
    function openRound(uint32 round, bytes32 termsHash, Timetable calldata times) external {
        _checkOperator(msg.sender);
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
        (state.phase, state.panel, state.transcript) = (Phase.Open, Council(MARKET).openingPanel(), termsHash);
        emit RoundOpened(round, termsHash, times, state.panel, block.timestamp);
    }

    /// @notice `Books` has checked the whole book and its result. It is final.
    function acceptBook(uint32 round, bytes32 root, int40 price, uint64 volumeWh) external {
        _checkSender(BOOKS);
        Round storage state = _inPhase(round, Phase.Open);
        (state.phase, state.price, state.bookRoot) = (Phase.Cleared, price, root);
        _transcribe(state, "book", keccak256(abi.encode(root, price, volumeWh)));
        emit BookAccepted(round, root, price, volumeWh);
    }

    /// @notice `Inbox` has checked all the offers. They are final.
    function acceptOffers(uint32 round, bytes32 hash) external {
        _checkSender(INBOX);
        Round storage state = _rounds[round];
        state.offersAccepted = true;
        _transcribe(state, "offers", hash);
        emit OffersAccepted(round, hash);
    }

    /// @notice The poster adds records' hashes, after the book; that of the cancellations may come before it.
    function commit(uint32 round, uint8 kind, bytes32[] calldata recordHashes) external {
        _checkPoster(round, msg.sender);
        Round storage state = kind == CANCELLATIONS ? _rounds[round] : _inPhase(round, Phase.Cleared);
        for (uint256 i = 0; i < recordHashes.length; ++i) {
            _transcribe(state, "commitment", keccak256(abi.encode(kind, recordHashes[i])));
            emit Committed(round, kind, recordHashes[i], block.timestamp);
        }
    }

    /// @notice The poster adds salted hashes of meter readings, each after its member's address. Committing to one
    /// record that lists them costs less.
    function postMeterHashes(uint32 round, bytes calldata entries) external {
        _checkPoster(round, msg.sender);
        if (_countOf(entries, METER_HASH_SIZE) == 0) revert BadLength(0);
        _transcribe(_inPhase(round, Phase.Cleared), "meters", keccak256(entries));
        emit MeterHashesPosted(round, entries, block.timestamp);
    }

    /// @notice A quorum of the round's auditors names who posts in the operator's stead, or zero to hand back. The
    /// operator can then no longer spoil their signatures by posting more.
    function appointDeputy(uint32 round, address deputy, bytes calldata attestation) external {
        Round storage state = _undecided(round);
        _checkQuorum(state, keccak256(abi.encode(DEPUTY_TYPE_HASH, round, deputy, state.deputies++)), attestation);
        state.deputy = deputy;
        emit DeputyAppointed(round, deputy);
    }

    /// @notice Ends a round with no payment: a quorum of its auditors at any time, the operator before delivery, and
    /// anyone once the auditors' time has run out too. A round whose settlement is final cannot be voided, and nothing
    /// has moved in any other.
    function voidRound(uint32 round, bytes calldata attestation) external {
        Round storage state = _undecided(round);
        uint256 anyoneAfter = state.times.settleBy + GRACE;
        if (attestation.length != 0) {
            _checkQuorum(state, keccak256(abi.encode(VOID_TYPE_HASH, round)), attestation);
        } else if (block.timestamp <= anyoneAfter) {
            bool delivering = block.timestamp >= state.times.slotsStart && block.timestamp >= state.times.gateClosesAt;
            if (delivering || msg.sender != Council(MARKET).operator()) revert VoidNeedsQuorum(round, anyoneAfter);
        }
        _end(round, Phase.Void);
    }

    /// @notice Reverts unless `sender` may post in the round now.
    function checkPoster(uint32 round, address sender) external view {
        _checkPoster(round, sender);
    }

    /// @notice The times of a round that has no book yet. It reverts for any other.
    function openTimes(uint32 round) external view returns (Timetable memory) {
        return _inPhase(round, Phase.Open).times;
    }

    function roundState(uint32 round) external view returns (Round memory) {
        return _rounds[round];
    }

    /// @notice Reverts if the round's offers are final.
    function offersGate(uint32 round) external view returns (uint256 closesAt) {
        if (_rounds[round].offersAccepted) revert OffersAreFinal(round);
        return _rounds[round].times.gateClosesAt;
    }

    function roundCount() external view returns (uint32) {
        return _roundCount;
    }

    /// @notice Every round up to this one has been settled or voided.
    function endedThrough() external view returns (uint32) {
        return _endedThrough;
    }

    function _end(uint32 round, Phase phase) internal {
        _rounds[round].phase = phase;
        uint32 through = _endedThrough;
        while (_rounds[through + 1].phase >= Phase.Settled) ++through;
        _endedThrough = through;
        emit RoundEnded(round, phase);
    }

    function _checkQuorum(Round storage state, bytes32 structHash, bytes calldata attestation)
        internal
        view
        returns (address[] memory)
    {
        return Council(MARKET).checkQuorum(state.panel, structHash, attestation);
    }

    function _inPhase(uint32 round, Phase phase) internal view returns (Round storage state) {
        state = _rounds[round];
        if (state.phase != phase) revert WrongPhase(round, state.phase);
    }

    function _transcribe(Round storage state, bytes32 label, bytes32 hash) private {
        state.transcript = keccak256(abi.encode(state.transcript, label, hash));
    }

    function _checkPoster(uint32 round, address sender) private view {
        Round storage state = _undecided(round);
        if (state.deputy == address(0)) _checkOperator(sender);
        else if (sender != state.deputy) revert DeputyPosts(round, state.deputy);
        if (block.timestamp < state.times.gateClosesAt) revert GateOpen(round, state.times.gateClosesAt);
    }

    function _undecided(uint32 round) private view returns (Round storage state) {
        state = _rounds[round];
        if (state.phase != Phase.Open && state.phase != Phase.Cleared) revert WrongPhase(round, state.phase);
    }
}
