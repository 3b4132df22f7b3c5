// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title Reads packed flexibility offers
/// @dev Big-endian, in bytes: signature 65, member 20, number 4, phase 1 (the letter), start 4, end 4, power up 3,
/// power down 3, price up 5, price down 5, the length of the bus name 1, the bus name.
library Offers {
    uint256 private constant FIELDS_AT = 65;
    uint256 private constant BUS_AT = 115;
    bytes32 private constant TYPE_HASH = keccak256(
        "Offer(address member,uint32 round,uint32 number,string bus,string phase,uint32 start,"
        "uint32 end,uint24 upW,uint24 downW,int40 upMicroPerKWh,int40 downMicroPerKWh)"
    );

    /// @notice Reads the offer at the start of `data`, and reverts if that is cut short.
    /// @return key The member and then the number, by which offers are ordered.
    function read(bytes calldata data, uint32 round) internal pure returns (uint192 key, bytes32 hash, uint256 size) {
        size = BUS_AT + uint8(data[BUS_AT - 1]);
        bytes calldata fields = data[FIELDS_AT:BUS_AT];
        key = uint192(bytes24(fields));
        bytes memory head = abi.encode(
            TYPE_HASH, key >> 32, round, uint32(key), keccak256(data[BUS_AT:size]), keccak256(fields[24:25])
        );
        hash = keccak256(bytes.concat(head, _numbers(uint192(bytes24(fields[25:])))));
    }

    function _numbers(uint192 word) private pure returns (bytes memory) {
        return abi.encode(
            uint32(word >> 160),
            uint32(word >> 128),
            uint24(word >> 104),
            uint24(word >> 80),
            int40(uint40(word >> 40)),
            int40(uint40(word))
        );
    }
}
