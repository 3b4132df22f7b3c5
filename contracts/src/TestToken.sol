// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title A worthless token that anyone can mint
contract TestToken is ERC20 {
    uint8 private immutable DECIMALS;

    constructor(uint8 places) ERC20("Phaseledger test token", "TEST") {
        DECIMALS = places;
    }

    function mint(address to, uint256 amount) external {
        _mint(to, amount);
    }

    function decimals() public view override returns (uint8) {
        return DECIMALS;
    }
}
