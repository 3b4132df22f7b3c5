// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Consents} from "./Consents.sol";
import {Bid, Bids} from "./libraries/Bids.sol";
import {Signatures} from "./libraries/Signatures.sol";

/// @title Bids and cancellations that go straight to the contract, where the operator cannot ignore them
/// @notice Of a member's messages for a round the highest nonce stands, and at an equal nonce the direct one.
abstract contract DirectMessages is Consents {
    using Bids for Bids.Reader;

    struct Direct {
        bool sent;
        uint32 nonce;
        // Zero for a cancellation.
        bytes32 bidHash;
    }

    bytes32 private constant CANCELLATION_TYPE_HASH =
        keccak256("Cancellation(address member,uint32 round,uint32 nonce)");
    /// @dev Wh times millionths per kWh are billionths of the currency.
    uint256 private constant COST_SCALE = 1e9;

    mapping(uint32 round => mapping(address member => Direct)) private _direct;

    event BidSent(uint32 indexed round, bytes bid);
    event CancellationSent(uint32 indexed round, address indexed member, uint32 nonce, bytes signature);

    error GateClosed(uint32 round, uint256 gateClosesAt);
    error BadSignature(address member);
    error NotYourBid(address member);
    error Undeliverable(uint256 energyWh, uint256 capacityWh);
    error Superseded(address member, uint256 nonce, uint256 standingNonce);

    /// @notice A member sends its own packed bid before the gate closes. The book cannot leave it out, so it is refused
    /// here unless its stay can deliver it and the deposit backs it. Nobody may send another's: it may be an old one.
    function sendBid(uint32 round, bytes calldata packed) external {
        Round storage state = _inPhase(round, Phase.Open);
        if (block.timestamp >= state.times.gateClosesAt) revert GateClosed(round, state.times.gateClosesAt);
        if (packed.length != Bids.SIZE) revert BadLength(packed.length);
        Bids.Reader memory reader = Bids.reader(round);
        bytes32 hash = reader.read(packed, 0);
        Bid memory bid = reader.bid;
        if (bid.member != msg.sender) revert NotYourBid(bid.member);
        _checkSigner(msg.sender, hash, packed[Bids.SIGNATURE_AT:]);
        _checkDeliverable(bid, state.times);
        _checkCovers(msg.sender, round, Math.ceilDiv(Bids.worstCost(bid) * 10 ** decimals(), COST_SCALE));
        _stand(state, round, msg.sender, Direct(true, uint32(bid.nonce), hash));
        emit BidSent(round, packed);
    }

    /// @notice Anyone sends a member's cancellation before the gate closes. Until the book is accepted the operator
    /// still may, so that one which it took off chain withdraws a direct bid as well.
    function sendCancellation(uint32 round, address member, uint32 nonce, bytes calldata signature) external {
        Round storage state = _inPhase(round, Phase.Open);
        if (block.timestamp >= state.times.gateClosesAt) {
            if (msg.sender != operator()) revert GateClosed(round, state.times.gateClosesAt);
            _discardDraft(round);
        }
        _checkSigner(member, keccak256(abi.encode(CANCELLATION_TYPE_HASH, member, round, nonce)), signature);
        _stand(state, round, member, Direct(true, nonce, 0));
        emit CancellationSent(round, member, nonce, signature);
    }

    /// @dev A half-posted book was checked against the messages that stood before.
    function _discardDraft(uint32 round) internal virtual;

    /// @dev Reverts if a direct message supersedes this bid of the book.
    /// @return Whether the bid accounts for a direct one, by being it or replacing it.
    function _answersDirect(Bid memory bid, bytes32 hash) internal view returns (bool) {
        Direct storage standing = _direct[uint32(bid.round)][bid.member];
        if (!standing.sent) return false;
        if (bid.nonce <= standing.nonce && hash != standing.bidHash) {
            revert Superseded(bid.member, bid.nonce, standing.nonce);
        }
        return standing.bidHash != 0;
    }

    function _stand(Round storage state, uint32 round, address member, Direct memory message) private {
        Account storage account = _memberAt(member, state.times.gateClosesAt);
        Direct storage standing = _direct[round][member];
        if (standing.sent && message.nonce <= standing.nonce) revert Superseded(member, message.nonce, standing.nonce);
        if (standing.bidHash != 0) --state.directBids;
        if (message.bidHash != 0) ++state.directBids;
        if (round > account.lastDirectRound) account.lastDirectRound = round;
        _direct[round][member] = message;
    }

    function _checkSigner(address member, bytes32 hash, bytes calldata signature) private view {
        if (signature.length != Signatures.SIZE) revert BadLength(signature.length);
        if (Signatures.recover(_domainSeparatorV4(), hash, signature, 0) != member) revert BadSignature(member);
    }

    /// @dev The stay's whole slots, each holding whole Wh at the bid's highest power, as the rulebook counts them.
    function _checkDeliverable(Bid memory bid, Timetable memory times) private pure {
        uint256 first = Math.ceilDiv(Math.saturatingSub(bid.arrival, times.slotsStart), times.slotSeconds);
        uint256 end = Math.saturatingSub(bid.departure, times.slotsStart) / times.slotSeconds;
        uint256 slots = Math.saturatingSub(Math.min(end, times.slotCount), first);
        // slither-disable-next-line divide-before-multiply
        uint256 capacityWh = slots * (bid.maxPowerW * times.slotSeconds / 1 hours);
        if (bid.energyWh > capacityWh) revert Undeliverable(bid.energyWh, capacityWh);
    }
}
