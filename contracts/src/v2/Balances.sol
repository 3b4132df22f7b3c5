// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Council} from "./Council.sol";
import {Counted} from "./Counted.sol";

/// @dev How many withdrawal requests of one member can wait at once.
uint256 constant PLACES = 4;

/// @title Each member's free money and withdrawal requests, and what a round may take from them
/// @notice Bids are secret until the gate closes, so any deposit may be backing one. A request therefore stays
/// chargeable by the rounds that were open when it was made, and by no later one. It follows that what the oldest
/// running round can charge never shrinks.
abstract contract Balances is Counted {
    /// @dev A place is empty if its amount is zero.
    struct Requests {
        uint96[PLACES] amounts;
        uint32[PLACES] afterRounds;
        address[PLACES] recipients;
    }

    /// @dev A member's number 4, and what it receives 12, signed.
    uint256 private constant PAYMENT_SIZE = 16;
    /// @dev So that a chunk which was checked can also be applied within one transaction's gas.
    uint256 private constant MAX_CHUNK_PAYMENTS = 384;

    /// @dev A storage word holds four members' lanes, or two if the token has 18 decimals. A lane is the free money
    /// times two, plus one if there may be requests. So a payment seldom needs more than a share of one word.
    uint256 private immutable LANE_BITS;
    /// @dev Leaves room in a lane and in a request for all deposits and any one payment, so crediting cannot fail.
    uint256 internal immutable MAX_HELD;

    mapping(uint256 index => uint256 lanes) private _words;
    mapping(uint256 number => Requests) internal _requests;

    error BadPayment(uint256 number);
    error Overdrawn(uint256 number, uint256 missing);

    constructor() {
        bool narrow = Council(msg.sender).decimals() == 6;
        LANE_BITS = narrow ? 64 : 128;
        MAX_HELD = narrow ? 2 ** 62 - 1 : 2 ** 95 - 1;
    }

    /// @dev Checks that the payments ascend from `last` to at most `members` and that each account can pay, and makes
    /// them if `moves`. Returns the last number and the sum.
    function _walk(uint32 round, uint32 newest, uint256 members, bytes calldata payments, uint256 last, bool moves)
        internal
        returns (uint256, int256 sum)
    {
        if (_countOf(payments, PAYMENT_SIZE) > MAX_CHUNK_PAYMENTS) revert BadLength(payments.length);
        // Few amounts of 96 bits cannot overflow the sum, and `MAX_HELD` leaves room in the lane.
        unchecked {
            for (uint256 i = 0; i < payments.length; i += PAYMENT_SIZE) {
                uint128 payment = uint128(bytes16(payments[i:i + PAYMENT_SIZE]));
                (uint256 number, int256 amount) = (payment >> 96, int96(uint96(payment)));
                if (number <= last || number > members || amount > int256(MAX_HELD)) revert BadPayment(number);
                (last, sum) = (number, sum + amount);
                uint256 lane = _lane(number);
                int256 changed = int256(lane) + 2 * amount;
                if (amount < 0 && (changed < 0 || lane & 1 == 1)) {
                    changed = int256(_charge(number, round, newest, lane >> 1, uint256(-amount), moves));
                }
                if (moves) _setLane(number, lane, uint256(changed));
            }
        }
        return (last, sum);
    }

    function _setLane(uint256 number, uint256 was, uint256 lane) internal {
        // A number has 32 bits.
        unchecked {
            _words[number * LANE_BITS / 256] ^= (was ^ lane) << (number * LANE_BITS % 256);
        }
    }

    function _lane(uint256 number) internal view returns (uint256) {
        // A number has 32 bits.
        unchecked {
            return _words[number * LANE_BITS / 256] >> (number * LANE_BITS % 256) & (1 << LANE_BITS) - 1;
        }
    }

    /// @dev Takes first the money that the fewest open rounds could take, or a later round's backing would leave with
    /// a request. Where that is all one, free money goes first. Returns the new lane.
    function _charge(uint256 number, uint32 round, uint32 newest, uint256 free, uint256 due, bool moves)
        private
        returns (uint256)
    {
        Requests storage requests = _requests[number];
        (uint96[PLACES] memory amounts, uint32[PLACES] memory afterRounds) = (requests.amounts, requests.afterRounds);
        while (due != 0) {
            uint256 place = _soonest(amounts, afterRounds, round);
            bool takesFree = free != 0 && (place == PLACES || afterRounds[place] == newest);
            if (!takesFree && place == PLACES) revert Overdrawn(number, due);
            uint256 taken = takesFree ? free : amounts[place];
            if (taken > due) taken = due;
            due -= taken;
            if (takesFree) {
                free -= taken;
            } else {
                amounts[place] -= uint96(taken);
                if (moves) requests.amounts[place] = amounts[place];
            }
        }
        return 2 * free + (_soonest(amounts, afterRounds, round) == PLACES ? 0 : 1);
    }

    /// @dev The request that this round can charge and that falls due first, or `PLACES`.
    function _soonest(uint96[PLACES] memory amounts, uint32[PLACES] memory afterRounds, uint32 round)
        private
        pure
        returns (uint256 place)
    {
        place = PLACES;
        for (uint256 i = 0; i < PLACES; ++i) {
            if (amounts[i] == 0 || afterRounds[i] < round) continue;
            if (place == PLACES || afterRounds[i] < afterRounds[place]) place = i;
        }
    }
}
