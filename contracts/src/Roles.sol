// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Ownable, Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {Signatures} from "./libraries/Signatures.sol";

/// @title The owner, the operator and the auditors
/// @notice The owner's key can stay cold: it only appoints the other two.
abstract contract Roles is Ownable2Step, EIP712 {
    struct Panel {
        address[] auditors;
        uint8 quorum;
        uint40 sitsFrom;
    }

    /// @dev An owner who could seat its own auditors at once could take every deposit. The notice lets members ask for
    /// their money first, and no round opened after that request can charge it.
    uint256 private constant PANEL_NOTICE = 7 days;
    uint256 private constant MAX_AUDITORS = 32;
    bytes32 private constant PANEL_TYPE_HASH = keccak256("Panel(uint32 number,bytes32 auditorsHash,uint8 quorum)");

    address private _operator;
    uint32 private _panelCount;
    // The panel that sits until the newest one's notice has run.
    uint32 private _caretaker;
    mapping(uint32 number => Panel) private _panels;

    event OperatorAppointed(address indexed operator);
    event PanelAppointed(uint32 indexed number, address[] auditors, uint8 quorum, uint256 sitsFrom, uint32 caretaker);

    error NotOperator(address sender);
    error ZeroAddress();
    error BadLength(uint256 length);
    error NotAscending(address account);
    error BadPanel(uint256 auditors, uint256 quorum);
    error NotAnAuditor(address signer);
    error NoQuorum(uint256 signatures, uint256 quorum);

    modifier onlyOperator() {
        _checkOperator();
        _;
    }

    constructor(address[] memory auditors, uint8 quorum) Ownable(msg.sender) EIP712("Phaseledger", "1") {
        _appointOperator(msg.sender);
        _appointPanel(auditors, quorum, block.timestamp);
    }

    /// @notice The owner replaces the operator, at once and for running rounds too.
    function appointOperator(address successor) external onlyOwner {
        _appointOperator(successor);
    }

    /// @notice The owner names the auditors, ascending, for rounds opened after the notice, or from now on if a quorum
    /// of the sitting ones endorse them. It replaces an appointment still under notice. No open round is affected.
    function appointPanel(address[] calldata auditors, uint8 quorum, bytes calldata endorsements) external onlyOwner {
        _caretaker = _sittingPanel();
        uint256 notice = PANEL_NOTICE;
        if (endorsements.length != 0) {
            bytes32 auditorsHash = keccak256(abi.encodePacked(auditors));
            bytes32 hash = keccak256(abi.encode(PANEL_TYPE_HASH, _panelCount, auditorsHash, quorum));
            _checkQuorum(_caretaker, hash, endorsements);
            notice = 0;
        }
        _appointPanel(auditors, quorum, block.timestamp + notice);
    }

    function operator() public view returns (address) {
        return _operator;
    }

    function _sittingPanel() internal view returns (uint32) {
        uint32 newest = _panelCount - 1;
        return _panels[newest].sitsFrom <= block.timestamp ? newest : _caretaker;
    }

    /// @dev The signatures are joined in ascending order of their signers, so nobody counts twice.
    function _checkQuorum(uint32 number, bytes32 structHash, bytes calldata signatures)
        internal
        view
        returns (address[] memory signers)
    {
        Panel storage panel = _panels[number];
        signers = new address[](_countOf(signatures, Signatures.SIZE));
        if (signers.length < panel.quorum) revert NoQuorum(signers.length, panel.quorum);
        uint256 seat = 0;
        for (uint256 i = 0; i < signers.length; ++i) {
            address signer = Signatures.recover(_domainSeparatorV4(), structHash, signatures, i * Signatures.SIZE);
            if (i != 0 && signer <= signers[i - 1]) revert NotAscending(signer);
            while (seat < panel.auditors.length && panel.auditors[seat] != signer) ++seat;
            if (seat == panel.auditors.length) revert NotAnAuditor(signer);
            signers[i] = signer;
        }
    }

    function _checkOperator() internal view {
        if (msg.sender != _operator) revert NotOperator(msg.sender);
    }

    /// @dev The number of entries of `size` bytes in `packed`, which must hold whole ones only.
    function _countOf(bytes calldata packed, uint256 size) internal pure returns (uint256) {
        if (packed.length % size != 0) revert BadLength(packed.length);
        return packed.length / size;
    }

    function _appointOperator(address successor) private {
        if (successor == address(0)) revert ZeroAddress();
        _operator = successor;
        emit OperatorAppointed(successor);
    }

    function _appointPanel(address[] memory auditors, uint8 quorum, uint256 sitsFrom) private {
        if (quorum == 0 || quorum > auditors.length || auditors.length > MAX_AUDITORS) {
            revert BadPanel(auditors.length, quorum);
        }
        address previous = address(0);
        for (uint256 i = 0; i < auditors.length; ++i) {
            if (auditors[i] <= previous) revert NotAscending(auditors[i]);
            previous = auditors[i];
        }
        uint32 number = _panelCount++;
        _panels[number] = Panel(auditors, quorum, uint40(sitsFrom));
        emit PanelAppointed(number, auditors, quorum, sitsFrom, _caretaker);
    }
}
