// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Books} from "./Books.sol";

/// @title Net payments between deposits, on the word of a quorum of auditors
/// @notice Every chunk is checked and published before any money moves, so up to then the round can still be voided.
/// Afterwards no chunk can fail, and anyone can apply the rest from the events.
abstract contract Settlement is Books {
    /// @dev Auditors sign this with `chunkHashes` replaced by their hash.
    struct Outcome {
        uint32 round;
        bytes32 transcript;
        bytes32 resultHash;
        bytes32 statementsRoot;
        bytes32[] chunkHashes;
    }

    struct Progress {
        address lastAccount;
        uint32 checked;
        int256 sum;
    }

    /// @dev An account 20, and what it receives 12, signed.
    uint256 private constant PAYMENT_SIZE = 32;
    /// @dev So that a chunk which was checked can also be applied within one transaction's gas.
    uint256 private constant MAX_CHUNK_PAYMENTS = 1024;
    bytes32 private constant OUTCOME_TYPE_HASH = keccak256(
        "Outcome(uint32 round,bytes32 transcript,bytes32 resultHash,bytes32 statementsRoot,bytes32 paymentsHash)"
    );

    // By outcome, so that nobody can set one back by starting another.
    mapping(bytes32 outcomeHash => Progress) private _progress;
    mapping(uint32 round => bytes32[]) private _unapplied;

    event PaymentsChecked(uint32 indexed round, bytes32 outcomeHash, uint32 index, bytes payments);
    event OutcomeFixed(
        uint32 indexed round, bytes32 outcomeHash, bytes32 resultHash, bytes32 statementsRoot, address[] attesters
    );
    event PaymentsApplied(uint32 indexed round, uint256 index);

    error EarlierRoundRunning(uint32 round);
    error StaleTranscript(bytes32 signed, bytes32 current);
    error WrongPayments(uint256 index);
    error NotZeroSum(int256 sum);

    /// @notice Anyone sends the next chunk of an attested outcome, ascending by account. With the last chunk the
    /// outcome is final: a quorum of the round's auditors signed it after the last posting, each account stands once and
    /// can pay, and the sum is zero. That chunk is applied at once; `applyPayments` takes the others.
    function settle(Outcome calldata outcome, bytes calldata signatures, bytes calldata payments) external {
        uint32 round = outcome.round;
        Round storage state = _inPhase(round, Phase.Cleared);
        if (round != endedThrough() + 1) revert EarlierRoundRunning(endedThrough() + 1);
        if (outcome.transcript != state.transcript) revert StaleTranscript(outcome.transcript, state.transcript);
        bytes32 hash = _hashOf(outcome);
        address[] memory attesters = _checkQuorum(state.panel, hash, signatures);

        Progress memory progress = _progress[hash];
        uint32 index = progress.checked++;
        if (keccak256(payments) != outcome.chunkHashes[index]) revert WrongPayments(index);
        _checkPayments(round, progress, payments);
        emit PaymentsChecked(round, hash, index, payments);
        if (progress.checked < outcome.chunkHashes.length) {
            _progress[hash] = progress;
            return;
        }

        if (progress.sum != 0) revert NotZeroSum(progress.sum);
        (state.phase, state.resultHash, state.statementsRoot) =
        (Phase.Paying, outcome.resultHash, outcome.statementsRoot);
        _unapplied[round] = outcome.chunkHashes[:index];
        emit OutcomeFixed(round, hash, outcome.resultHash, outcome.statementsRoot, attesters);
        _apply(round, payments);
    }

    /// @notice Anyone applies the last of a final outcome's chunks that are still unapplied. Each is applied once.
    function applyPayments(uint32 round, bytes calldata payments) external {
        _inPhase(round, Phase.Paying);
        bytes32[] storage unapplied = _unapplied[round];
        if (keccak256(payments) != unapplied[unapplied.length - 1]) revert WrongPayments(unapplied.length - 1);
        unapplied.pop();
        _apply(round, payments);
    }

    function _apply(uint32 round, bytes calldata payments) private {
        uint256 count = payments.length / PAYMENT_SIZE;
        for (uint256 i = 0; i < count; ++i) {
            (address account, int256 amount) = _payment(payments, i);
            _move(account, amount);
        }
        uint256 index = _unapplied[round].length;
        emit PaymentsApplied(round, index);
        if (index == 0) _end(round, Phase.Settled);
    }

    function _checkPayments(uint32 round, Progress memory progress, bytes calldata payments) private view {
        uint256 count = _countOf(payments, PAYMENT_SIZE);
        if (count > MAX_CHUNK_PAYMENTS) revert BadLength(payments.length);
        (address last, int256 sum) = (progress.lastAccount, progress.sum);
        // Under 2^42 amounts of 96 bits each cannot overflow the sum.
        unchecked {
            for (uint256 i = 0; i < count; ++i) {
                (address account, int256 amount) = _payment(payments, i);
                if (account <= last) revert NotAscending(account);
                _checkCovers(account, round, amount < 0 ? uint256(-amount) : 0);
                last = account;
                sum += amount;
            }
        }
        (progress.lastAccount, progress.sum) = (last, sum);
    }

    function _hashOf(Outcome calldata outcome) private pure returns (bytes32) {
        bytes32 paymentsHash = keccak256(abi.encodePacked(outcome.chunkHashes));
        return keccak256(
            abi.encode(
                OUTCOME_TYPE_HASH,
                outcome.round,
                outcome.transcript,
                outcome.resultHash,
                outcome.statementsRoot,
                paymentsHash
            )
        );
    }

    /// @dev The caller keeps `index` inside `payments`.
    function _payment(bytes calldata payments, uint256 index) private pure returns (address account, int256 amount) {
        assembly ("memory-safe") {
            let word := calldataload(add(payments.offset, shl(5, index)))
            account := shr(96, word)
            amount := signextend(11, word)
        }
    }
}
