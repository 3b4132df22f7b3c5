// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Tally} from "../../libraries/Auction.sol";
import {Bids} from "../../libraries/Bids.sol";
import {Orders} from "./Orders.sol";

/// @notice One pass over a chunk of a book.
struct Pass {
    // The member and then the number of the last order, by which a book ascends.
    uint256 lastKey;
    // How many of `leaves` are filled.
    uint256 count;
    bytes32[] leaves;
    Tally tally;
    Bids.Reader reader;
    int256 price;
    bytes32 separator;
    // A bit for the last byte of each member with a direct message.
    uint256 directFilter;
}

/// @title The hot loop of a book
library Scan {
    uint256 private constant HALF_ORDER = 0x7FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF5D576E7357A4501DDFE92F46681B20A0;

    /// @notice Takes entries from `offset` on for as long as each is a sound order 0, in its place, signed by the
    /// member's own key, and with no direct message to answer. Returns the offset of the first that is not.
    /// @dev It refuses nothing: `Books._take` does the same for any entry in plain Solidity, and gives the reason.
    /// Calls cost more than the work here, so it is one loop over one stretch of free memory: the `Bid` at 0, the
    /// digest's parts at 0x1c0, the recovery's input at 0x220, the sides at 0x2a0, the phases at 0x2e0, the `Tally` at
    /// 0x380, the claimed price at 0x440 and the filter at 0x460.
    // solhint-disable-next-line function-max-lines
    function ordinary(Pass memory pass, bytes calldata data, uint256 offset) internal view returns (uint256 next) {
        if (data.length < offset + Orders.SIZE || data[offset] != 0) return offset;
        assembly ("memory-safe") {
            // slither-disable-next-line cyclomatic-complexity
            function run(p, from, end, last, leaf) -> stoppedAt {
                for {} lt(from, end) { from := add(from, 119) } {
                    // With the entry's first byte, which must be zero.
                    let word := calldataload(from)
                    {
                        let member := shr(88, word)
                        let direct := and(shr(byte(20, word), mload(add(p, 0x460))), 1)
                        if or(or(byte(0, word), direct), iszero(gt(member, last))) { break }
                        mstore(add(p, 0x20), member)
                        last := member
                    }
                    // The rest of the bid, as `Bids.read` takes it.
                    {
                        let flags := byte(21, word)
                        let energy := and(shr(48, word), 0xffffffff)
                        let price := signextend(4, shr(8, word))
                        mstore(add(p, 0x60), mload(add(add(p, 0x2a0), shl(5, and(flags, 1)))))
                        mstore(add(p, 0x80), energy)
                        mstore(add(p, 0xa0), price)
                        mstore(add(p, 0x140), mload(add(add(p, 0x2e0), shl(5, shr(2, flags)))))
                        mstore(add(p, 0x160), and(shr(1, flags), 1))
                        if or(or(gt(flags, 19), iszero(energy)), eq(price, not(0x7fffffffff))) { break }
                    }
                    {
                        let rest := calldataload(add(from, 22))
                        mstore(add(p, 0x1a0), and(rest, 0xffffffff))
                        let low := signextend(4, shr(32, rest))
                        mstore(add(p, 0x180), low)
                        if low { if or(iszero(and(byte(21, word), 2)), eq(low, not(0x7fffffffff))) { break } }

                        low := and(shr(152, rest), 0xffffffff)
                        let high := and(shr(120, rest), 0xffffffff)
                        mstore(add(p, 0xc0), low)
                        mstore(add(p, 0xe0), high)
                        if iszero(lt(low, high)) { break }

                        low := and(shr(96, rest), 0xffffff)
                        high := and(shr(72, rest), 0xffffff)
                        mstore(add(p, 0x100), low)
                        mstore(add(p, 0x120), high)
                        if or(iszero(high), gt(low, high)) { break }
                    }
                    // The signer, as `Signatures.recover` finds it. Where it finds none, the result stays zero.
                    {
                        let hash := keccak256(p, 0x1c0)
                        mstore(add(p, 0x200), hash)
                        mstore(add(p, 0x220), keccak256(add(p, 0x1de), 66))
                        let v := byte(0, calldataload(add(from, 118)))
                        mstore(add(p, 0x240), add(v, mul(27, lt(v, 2))))
                        calldatacopy(add(p, 0x260), add(from, 54), 0x40)
                        mstore(0, 0)
                        pop(staticcall(gas(), 1, add(p, 0x220), 0x80, 0, 0x20))
                        if or(xor(mload(0), last), gt(mload(add(p, 0x280)), HALF_ORDER)) { break }
                        leaf := add(leaf, 0x20)
                        mstore(leaf, hash)
                    }
                    // As `Auction.add`, where `word` now says whether it sells.
                    word := and(byte(21, word), 1)
                    let limit := mload(add(p, 0xa0))
                    if sgt(limit, mload(add(p, 0x440))) {
                        if slt(limit, mload(add(p, 0x420))) { mstore(add(p, 0x420), limit) }
                        if iszero(word) {
                            mstore(add(p, 0x380), add(mload(add(p, 0x380)), mload(add(p, 0x80))))
                        }
                        continue
                    }
                    if slt(limit, mload(add(p, 0x440))) {
                        if sgt(limit, mload(add(p, 0x400))) { mstore(add(p, 0x400), limit) }
                        if word { mstore(add(p, 0x3c0), add(mload(add(p, 0x3c0)), mload(add(p, 0x80)))) }
                        continue
                    }
                    word := add(add(p, 0x3a0), shl(6, word))
                    mstore(word, add(mload(word), mload(add(p, 0x80))))
                }
                stoppedAt := from
            }

            let free := mload(0x40)
            {
                let reader := mload(add(pass, 0x80))
                mcopy(free, mload(add(reader, 0x40)), 0x60)
                mcopy(add(free, 0x2a0), mload(reader), 0x40)
                mcopy(add(free, 0x2e0), mload(add(reader, 0x20)), 0xa0)
            }
            mstore(add(free, 0x1c0), 0x1901)
            mstore(add(free, 0x1e0), mload(add(pass, 0xc0)))
            mcopy(add(free, 0x380), mload(add(pass, 0x60)), 0xc0)
            mstore(add(free, 0x440), mload(add(pass, 0xa0)))
            mstore(add(free, 0x460), mload(add(pass, 0xe0)))

            next := add(mload(add(pass, 0x40)), shl(5, mload(add(pass, 0x20))))
            next := run(
                free,
                add(data.offset, offset),
                sub(add(data.offset, data.length), 118),
                shr(8, mload(pass)),
                next
            )
            next := sub(next, data.offset)
            mcopy(mload(add(pass, 0x60)), add(free, 0x380), 0xc0)
        }
        if (next == offset) return next;
        pass.count += (next - offset) / Orders.SIZE;
        pass.lastKey = uint256(uint160(bytes20(data[next - Bids.SIZE:]))) << 8;
    }
}
