// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Bid, Bids} from "../libraries/Bids.sol";
import {Council} from "./Council.sol";
import {Counted} from "./Counted.sol";
import {Orders} from "./libraries/Orders.sol";
import {Members} from "./Members.sol";
import {Rounds, Timetable} from "./Rounds.sol";
import {Vault} from "./Vault.sol";

/// @notice An order in a book, with the key that its signature recovers to.
struct Entry {
    uint32 round;
    address member;
    uint8 number;
    uint32 nonce;
    bool standing;
    bytes32 hash;
    address signer;
}

/// @title Orders and cancellations that go straight to the contract, where the operator cannot ignore them
/// @notice Of the messages for one order in one round the highest nonce stands, and at an equal nonce the direct one.
/// Any of them sets a standing order of that number aside for the round.
abstract contract DirectMessages is Counted {
    using Orders for Bids.Reader;

    struct Summary {
        uint32 messages;
        uint32 bids;
        // A bit for the last byte of each member with a message, so that a book need not look up the others.
        uint256 filter;
    }

    struct Direct {
        bool sent;
        uint32 nonce;
        uint192 backing;
        // Zero for a cancellation.
        bytes32 bidHash;
    }

    struct Ending {
        uint32 nonce;
        uint40 time;
    }

    bytes32 private constant CANCELLATION_TYPE_HASH =
        keccak256("Cancellation(address member,uint32 round,uint32 nonce)");
    bytes32 private constant ORDER_CANCELLATION_TYPE_HASH =
        keccak256("OrderCancellation(address member,uint32 round,uint32 nonce,uint8 number)");
    bytes32 private constant STANDING_CANCELLATION_TYPE_HASH =
        keccak256("StandingCancellation(address member,uint8 number,uint32 nonce)");
    /// @dev Wh times millionths per kWh are billionths of the currency.
    uint256 private constant COST_SCALE = 1e9;
    int256 private constant ANY_PRICE = type(int40).max;

    uint256 private immutable UNIT = 10 ** Council(msg.sender).decimals();

    mapping(uint32 round => Summary) private _summaries;
    mapping(uint32 round => mapping(address member => mapping(uint8 number => Direct))) private _direct;
    mapping(uint32 round => mapping(address member => uint256)) private _backing;
    mapping(address member => mapping(uint8 number => Ending)) private _endings;

    event BidSent(uint32 indexed round, bytes bid);
    event CancellationSent(uint32 indexed round, address indexed member, uint8 number, uint32 nonce, bytes signature);
    event StandingOrdersEnded(address indexed member, uint8 number, uint32 nonce, uint256 time);

    error GateClosed(uint32 round, uint256 gateClosesAt);
    error NotYourBid(address member);
    error Suspended(address member);
    error Undeliverable(uint256 energyWh, uint256 capacityWh);
    error Overdraft(address member, uint256 amount, uint256 available);
    error Superseded(address member, uint256 nonce, uint256 standingNonce);
    error NonceTooHigh(uint256 nonce);

    /// @notice A member or its device key sends an entry before the gate closes. The book cannot leave it out, so it is
    /// refused here unless its stay can deliver it and the deposit backs it beside the member's other direct orders.
    /// Nobody may send another's: it may be an old one. The sender is the proof, so a contract wallet needs no signature.
    function sendBid(uint32 round, bytes calldata packed) external {
        Timetable memory times = Rounds(ROUNDS).openTimes(round);
        if (block.timestamp >= times.gateClosesAt) revert GateClosed(round, times.gateClosesAt);
        if (packed.length != Orders.SIZE || uint8(packed[0]) >= Orders.STANDING) revert BadLength(packed.length);
        Bids.Reader memory reader = Bids.reader(round);
        (uint8 number, bytes32 hash) = reader.read(packed);
        address member = reader.bid.member;
        Members.Member memory account = Members(MEMBERS).memberOf(member);
        if (!_signsFor(member, msg.sender, times.gateClosesAt)) revert NotYourBid(member);
        if (account.suspendedFrom != 0 && round >= account.suspendedFrom) revert Suspended(member);
        _checkDeliverable(reader.bid, times);

        _stand(round, member, number, Direct(true, uint32(reader.bid.nonce), _backingOf(reader.bid), hash));
        uint256 available = Vault(VAULT).chargeable(account.number, round);
        if (_backing[round][member] > available) revert Overdraft(member, _backing[round][member], available);
        emit BidSent(round, packed);
    }

    /// @notice Anyone sends a member's cancellation before the gate closes; the member itself needs no signature. Until
    /// the book is accepted the poster still may, so that one which it took off chain withdraws a direct bid as well.
    function sendCancellation(uint32 round, address member, uint8 number, uint32 nonce, bytes calldata signature)
        external
    {
        uint256 gate = Rounds(ROUNDS).openTimes(round).gateClosesAt;
        if (block.timestamp >= gate) Rounds(ROUNDS).checkPoster(round, msg.sender);
        bytes memory message = number == 0
            ? abi.encode(CANCELLATION_TYPE_HASH, member, round, nonce)
            : abi.encode(ORDER_CANCELLATION_TYPE_HASH, member, round, nonce, number);
        _checkWord(member, number, keccak256(message), signature, gate);
        _stand(round, member, number, Direct(true, nonce, 0, 0));
        emit CancellationSent(round, member, number, nonce, signature);
    }

    /// @notice Anyone ends a member's standing orders of this number and a lower nonce, for the rounds whose gates are
    /// still open. A nonce may not pass the clock, so that a stolen device key cannot use them all up.
    function endStandingOrders(address member, uint8 number, uint32 nonce, bytes calldata signature) external {
        bytes32 hash = keccak256(abi.encode(STANDING_CANCELLATION_TYPE_HASH, member, number, nonce));
        _checkWord(member, number, hash, signature, block.timestamp + 1);
        uint32 last = _endings[member][number].nonce;
        if (nonce <= last) revert Superseded(member, nonce, last);
        if (nonce > block.timestamp) revert NonceTooHigh(nonce);
        _endings[member][number] = Ending(nonce, uint40(block.timestamp));
        ++_changes;
        emit StandingOrdersEnded(member, number, nonce, block.timestamp);
    }

    /// @notice Reverts unless the entry may stand in the book of a round with this gate.
    /// @return Whether it accounts for a direct bid, by being it or replacing it.
    function admit(Entry calldata entry, uint256 gate) external view returns (bool) {
        address member = entry.member;
        bool answers = false;
        if (_summaries[entry.round].filter & _bitOf(member) != 0) {
            Direct storage direct = _direct[entry.round][member][entry.number];
            if (direct.sent) {
                if (!entry.standing && entry.hash == direct.bidHash) return true;
                if (entry.standing || entry.nonce <= direct.nonce) {
                    revert Superseded(member, entry.nonce, direct.nonce);
                }
                answers = direct.bidHash != 0;
            }
        }
        if (entry.standing) {
            Ending memory ending = _endings[member][entry.number];
            if (entry.nonce < ending.nonce && ending.time < gate) revert Superseded(member, entry.nonce, ending.nonce);
        }
        if (!_signsFor(member, entry.signer, gate)) revert BadSignature(member);
        return answers;
    }

    function summaryOf(uint32 round) external view returns (Summary memory) {
        return _summaries[round];
    }

    function _signsFor(address member, address key, uint256 time) internal view returns (bool) {
        // slither-disable-next-line calls-loop
        return Members(MEMBERS).signsFor(member, key, time);
    }

    function _stand(uint32 round, address member, uint8 number, Direct memory message) private {
        Direct storage was = _direct[round][member][number];
        if (was.sent && message.nonce <= was.nonce) revert Superseded(member, message.nonce, was.nonce);
        Summary storage summary = _summaries[round];
        ++_changes;
        ++summary.messages;
        summary.filter |= _bitOf(member);
        if (was.bidHash != 0) --summary.bids;
        if (message.bidHash != 0) ++summary.bids;
        _backing[round][member] = _backing[round][member] + message.backing - was.backing;
        _direct[round][member][number] = message;
    }

    function _checkWord(address member, uint8 number, bytes32 hash, bytes calldata signature, uint256 time)
        private
        view
    {
        address key = signature.length == 0 ? msg.sender : _keyOf(hash, signature);
        if (number > Orders.MAX_NUMBER || !_signsFor(member, key, time)) revert BadSignature(member);
    }

    /// @dev The most that a bid costs at its own prices. A fallback that takes any posted price names none.
    function _backingOf(Bid memory bid) private view returns (uint192) {
        if (bid.fallbackPrice == ANY_PRICE || bid.fallbackPrice == -ANY_PRICE) bid.fallbackPrice = 0;
        // 32 bits of energy, 40 of price and 60 of the unit.
        return uint192(Math.ceilDiv(Bids.worstCost(bid) * UNIT, COST_SCALE));
    }

    function _bitOf(address member) private pure returns (uint256) {
        return 1 << uint8(uint160(member));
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
