// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Phase, Rounds} from "./Rounds.sol";
import {Vault} from "./Vault.sol";

/// @title Net payments between deposits, on the word of a quorum of auditors
/// @notice Every chunk is checked and published before any money moves, so up to then the round can still be voided.
/// Afterwards no chunk can fail, and anyone can apply the rest from the events.
/// @dev `Vault.pay` calls no token and no wallet, so nothing can come back in.
abstract contract Settlement is Rounds {
    /// @dev Auditors sign this with `chunkHashes` replaced by their hash.
    struct Outcome {
        uint32 round;
        bytes32 transcript;
        bytes32 resultHash;
        bytes32 statementsRoot;
        bytes32[] chunkHashes;
    }

    struct Progress {
        uint32 lastNumber;
        uint32 checked;
        int192 sum;
    }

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

    // slither-disable-start reentrancy-no-eth,reentrancy-benign,reentrancy-events,unused-return

    /// @notice Anyone sends the next chunk of an attested outcome, ascending by member's number. With the last chunk the
    /// outcome is final: a quorum of the round's auditors signed it after the last posting, each account stands once and
    /// can pay, and the sum is zero. That chunk is applied at once; `applyPayments` takes the others.
    function settle(Outcome calldata outcome, bytes calldata attestation, bytes calldata payments) external {
        uint32 round = outcome.round;
        Round storage state = _inPhase(round, Phase.Cleared);
        if (round != _endedThrough + 1) revert EarlierRoundRunning(_endedThrough + 1);
        if (outcome.transcript != state.transcript) revert StaleTranscript(outcome.transcript, state.transcript);
        bytes32 hash = _hashOf(outcome);
        address[] memory attesters = _checkQuorum(state, hash, attestation);

        Progress memory progress = _progress[hash];
        uint32 index = progress.checked++;
        if (keccak256(payments) != outcome.chunkHashes[index]) revert WrongPayments(index);
        emit PaymentsChecked(round, hash, index, payments);
        bool last = progress.checked == outcome.chunkHashes.length;
        (uint256 number, int256 sum) = Vault(VAULT).pay(round, _roundCount, payments, progress.lastNumber, last);
        sum += progress.sum;
        if (!last) {
            _progress[hash] = Progress(uint32(number), progress.checked, int192(sum));
            return;
        }

        if (sum != 0) revert NotZeroSum(sum);
        (state.phase, state.resultHash, state.statementsRoot) =
        (Phase.Paying, outcome.resultHash, outcome.statementsRoot);
        for (uint256 i = 0; i < index; ++i) {
            _unapplied[round].push(outcome.chunkHashes[i]);
        }
        emit OutcomeFixed(round, hash, outcome.resultHash, outcome.statementsRoot, attesters);
        _applied(round, index);
    }

    /// @notice Anyone applies the last of a final outcome's chunks that are still unapplied. Each is applied once.
    function applyPayments(uint32 round, bytes calldata payments) external {
        _inPhase(round, Phase.Paying);
        bytes32[] storage unapplied = _unapplied[round];
        uint256 index = unapplied.length - 1;
        if (keccak256(payments) != unapplied[index]) revert WrongPayments(index);
        unapplied.pop();
        _applied(round, index);
        Vault(VAULT).pay(round, _roundCount, payments, 0, true);
    }

    // slither-disable-end reentrancy-no-eth,reentrancy-benign,reentrancy-events,unused-return

    function _applied(uint32 round, uint256 index) private {
        emit PaymentsApplied(round, index);
        if (index == 0) _end(round, Phase.Settled);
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
}
