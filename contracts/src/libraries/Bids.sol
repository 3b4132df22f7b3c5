// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @notice A bid, laid out as its EIP-712 encoding so that it is hashed where it lies. Strings stand as their hashes.
struct Bid {
    bytes32 typeHash;
    address member;
    uint256 round;
    bytes32 side;
    uint256 energyWh;
    int256 price;
    uint256 arrival;
    uint256 departure;
    uint256 minPowerW;
    uint256 maxPowerW;
    bytes32 phases;
    bool hasFallback;
    int256 fallbackPrice;
    uint256 nonce;
}

/// @title Reads packed bids
/// @dev Big-endian, in bytes: member 20, flags 1, energy 4, price 5, arrival 4, departure 4, least power 3, most power
/// 3, fallback price 5, nonce 4, signature 65. Flags: 1 to sell, 2 for a fallback, and 4 times the place of the phases
/// in A, B, C, any, ABC. The round is not packed, so a bid signed for another round recovers to a stranger.
library Bids {
    uint256 internal constant SIZE = 118;
    uint256 internal constant SIGNATURE_AT = 53;
    bytes32 internal constant BUY = keccak256("buy");
    bytes32 private constant SELL = keccak256("sell");
    bytes32 private constant TYPE_HASH = keccak256(
        "Bid(address member,uint32 round,string side,uint32 energyWh,int40 priceMicroPerKWh,"
        "uint32 arrival,uint32 departure,uint24 minPowerW,uint24 maxPowerW,string phases,"
        "bool hasFallback,int40 fallbackMicroPerKWh,uint32 nonce)"
    );

    /// @notice The names that the flags stand for, and the one `Bid` that each read overwrites.
    struct Reader {
        bytes32[2] sides;
        bytes32[5] phases;
        Bid bid;
    }

    error MalformedBid(address member);

    function reader(uint32 round) internal pure returns (Reader memory self) {
        self.sides = [BUY, SELL];
        self.phases = [keccak256("A"), keccak256("B"), keccak256("C"), keccak256("any"), keccak256("ABC")];
        self.bid.typeHash = TYPE_HASH;
        self.bid.round = round;
    }

    /// @notice Reads the bid at `offset` into `self.bid` and returns its hash. It takes exactly the bids that the
    /// rulebook can hold. The caller has checked that the bid lies inside `data`.
    function read(Reader memory self, bytes calldata data, uint256 offset) internal pure returns (bytes32 hash) {
        Bid memory bid = self.bid;
        bool malformed;
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, offset))
            let flags := byte(20, word)
            let energy := and(shr(56, word), 0xffffffff)
            let price := signextend(4, shr(16, word))
            mstore(add(bid, 0x20), shr(96, word))
            mstore(add(bid, 0x60), mload(add(mload(self), shl(5, and(flags, 1)))))
            mstore(add(bid, 0x80), energy)
            mstore(add(bid, 0xa0), price)
            mstore(add(bid, 0x140), mload(add(mload(add(self, 0x20)), shl(5, mod(shr(2, flags), 5)))))
            mstore(add(bid, 0x160), and(shr(1, flags), 1))
            malformed := or(or(gt(flags, 19), iszero(energy)), eq(price, not(0x7fffffffff)))

            word := calldataload(add(add(data.offset, offset), 21))
            let arrival := and(shr(152, word), 0xffffffff)
            let departure := and(shr(120, word), 0xffffffff)
            mstore(add(bid, 0xc0), arrival)
            mstore(add(bid, 0xe0), departure)
            malformed := or(malformed, iszero(lt(arrival, departure)))

            let least := and(shr(96, word), 0xffffff)
            let most := and(shr(72, word), 0xffffff)
            mstore(add(bid, 0x100), least)
            mstore(add(bid, 0x120), most)
            malformed := or(malformed, or(iszero(most), gt(least, most)))

            price := signextend(4, shr(32, word))
            mstore(add(bid, 0x180), price)
            mstore(add(bid, 0x1a0), and(word, 0xffffffff))
            malformed := or(malformed, or(eq(price, not(0x7fffffffff)), gt(iszero(and(flags, 2)), iszero(price))))

            hash := keccak256(bid, 0x1c0)
        }
        if (malformed) revert MalformedBid(bid.member);
    }

    /// @notice The most that the bid can cost its member at its own prices, in Wh times millionths per kWh.
    function worstCost(Bid memory bid) internal pure returns (uint256) {
        int256 sign = bid.side == BUY ? int256(1) : -1;
        int256 worst = sign * bid.price;
        if (sign * bid.fallbackPrice > worst) worst = sign * bid.fallbackPrice;
        return worst > 0 ? bid.energyWh * uint256(worst) : 0;
    }
}
