// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ERC20, ERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/ERC20Permit.sol";

/// @title A worthless token that anyone can mint, and that a holder without gas can approve by signature
contract PermitToken is ERC20Permit {
    uint8 private immutable DECIMALS;

    constructor(uint8 places) ERC20("Phaseledger test token", "TEST") ERC20Permit("Phaseledger test token") {
        DECIMALS = places;
    }

    function mint(address to, uint256 amount) external {
        _mint(to, amount);
    }

    function decimals() public view override returns (uint8) {
        return DECIMALS;
    }
}
