// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Offers} from "../libraries/Offers.sol";
import {Signatures} from "../libraries/Signatures.sol";
import {DirectMessages} from "./DirectMessages.sol";
import {Rounds} from "./Rounds.sol";

/// @title The flexibility offers, beside the direct messages
/// @notice Offers come in chunks, and are a draft until the last has passed.
abstract contract Inbox is DirectMessages {
    struct Draft {
        uint192 lastKey;
        uint32 posted;
        uint32 count;
        bytes32 hash;
    }

    mapping(uint32 round => Draft) private _drafts;

    event OffersPosted(uint32 indexed round, uint32 count, uint32 offset, bytes offers);

    error WrongChunk(uint256 offset);

    /// @notice The poster sends `count` packed offers, ascending by member and number, after the gate. Once they are
    /// accepted: each was signed for this round by a member or its device key, and none stands twice.
    function postOffers(uint32 round, uint32 count, uint32 offset, bytes calldata offers) external {
        Rounds(ROUNDS).checkPoster(round, msg.sender);
        uint256 gate = Rounds(ROUNDS).offersGate(round);
        Draft memory draft = offset == 0 ? Draft(0, 0, count, 0) : _drafts[round];
        if (draft.posted != offset || draft.count != count) revert WrongChunk(offset);
        for (bytes calldata rest = offers; rest.length != 0; ++draft.posted) {
            if (draft.posted == count) revert WrongChunk(offset);
            (uint192 key, bytes32 hash, uint256 size) = Offers.read(rest, round);
            address member = address(uint160(key >> 32));
            if (key <= draft.lastKey) revert NotAscending(member);
            if (!_signsFor(member, _keyOf(hash, rest[:Signatures.SIZE]), gate)) revert BadSignature(member);
            (draft.lastKey, draft.hash, rest) = (key, keccak256(abi.encode(draft.hash, hash)), rest[size:]);
        }
        emit OffersPosted(round, count, offset, offers);

        if (draft.posted < count) {
            _drafts[round] = draft;
        } else {
            Rounds(ROUNDS).acceptOffers(round, draft.hash);
        }
    }
}
