// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Ownable, Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";
import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Signing} from "./Signing.sol";

/// @title A market's address: its owner, operator and auditors, and the creation of its parts
/// @notice The owner's key can stay cold: it only appoints the other two.
abstract contract Council is Ownable2Step, Signing {
    /// @dev The auditors stand in the event, and each attestation repeats them.
    struct Panel {
        bytes32 auditorsHash;
        uint8 quorum;
        uint40 sitsFrom;
    }

    /// @dev An owner who could seat its own auditors at once could take every deposit. The notice lets members ask for
    /// their money first, and no round opened after that request can charge it.
    uint256 private constant PANEL_NOTICE = 7 days;
    uint256 private constant MAX_AUDITORS = 32;
    uint256 private constant PARTS = 5;
    bytes32 private constant PANEL_TYPE_HASH = keccak256("Panel(uint32 number,bytes32 auditorsHash,uint8 quorum)");

    IERC20Metadata private immutable TOKEN;
    uint8 private immutable DECIMALS;
    address private immutable PREDECESSOR;
    bytes32 private immutable PARTS_HASH;
    uint256 private immutable DEPLOYMENT_BLOCK;

    address private _operator;
    uint32 private _panelCount;
    // The panel that sits until the newest one's notice has run, and whether the owner says that it cannot sign.
    uint32 private _caretaker;
    bool private _keysLost;
    uint8 private _built;
    mapping(uint32 number => Panel) private _panels;

    event PartBuilt(uint256 index, address indexed part);
    event OperatorAppointed(address indexed operator);
    event PanelAppointed(
        uint32 indexed number, address[] auditors, uint8 quorum, uint256 sitsFrom, uint32 caretaker, bool keysLost
    );

    error UnsupportedDecimals(uint8 decimals);
    error WrongPart(uint256 index);
    error PartNotCreated(uint256 index);
    error BadPanel(uint256 auditors, uint256 quorum);
    error WrongPanel(uint32 number);
    error NoQuorum(uint256 signatures, uint256 quorum);
    error KeysLost(uint256 sitsFrom);

    /// @notice The sender becomes the owner and the first operator. `earlier` is the market that this one continues, if
    /// any. It binds no money: auditors read from it which debts and meter counts are carried over.
    constructor(IERC20Metadata currency, address[] memory auditors, uint8 quorum, address earlier, bytes32 codeHash)
        Ownable(msg.sender)
        Signing(address(this))
    {
        // slither-disable-next-line missing-zero-check
        PREDECESSOR = earlier;
        (TOKEN, DECIMALS, PARTS_HASH, DEPLOYMENT_BLOCK) = (currency, currency.decimals(), codeHash, block.number);
        if (DECIMALS != 6 && DECIMALS != 18) revert UnsupportedDecimals(DECIMALS);
        _appointOperator(msg.sender);
        _appointPanel(auditors, quorum, block.timestamp);
    }

    /// @notice Anyone creates the next part. Its code was fixed with the market's own; it comes in a transaction of its
    /// own only because one cannot pay for all.
    // solhint-disable-next-line gas-calldata-parameters
    function build(bytes32[PARTS] calldata codeHashes, bytes memory code) external {
        uint256 index = _built++;
        if (index == PARTS || keccak256(abi.encode(codeHashes)) != PARTS_HASH || keccak256(code) != codeHashes[index]) {
            revert WrongPart(index);
        }
        address part;
        assembly ("memory-safe") {
            part := create(0, add(code, 0x20), mload(code))
        }
        if (part == address(0)) revert PartNotCreated(index);
        emit PartBuilt(index, part);
    }

    /// @notice The owner replaces the operator, at once and for running rounds too.
    function appointOperator(address successor) external onlyOwner {
        _appointOperator(successor);
    }

    /// @notice The owner names the auditors, ascending, for rounds opened after the notice, or from now on if a quorum
    /// of the sitting ones endorse them. It replaces an appointment still under notice. No open round is affected. With
    /// `keysLost` no round opens during the notice, since nobody could pay it.
    function appointPanel(address[] calldata auditors, uint8 quorum, bytes calldata endorsement, bool keysLost)
        external
        onlyOwner
    {
        (_caretaker, _keysLost) = (_isUnderNotice() ? _caretaker : _panelCount - 1, keysLost);
        uint256 notice = PANEL_NOTICE;
        if (endorsement.length != 0) {
            bytes32 hash = keccak256(abi.encode(PANEL_TYPE_HASH, _panelCount, _hashOf(auditors), quorum));
            checkQuorum(_caretaker, hash, endorsement);
            notice = 0;
        }
        _appointPanel(auditors, quorum, block.timestamp + notice);
    }

    /// @notice The panel of a round opened now. It reverts if there is none that could sign.
    function openingPanel() external view returns (uint32) {
        if (!_isUnderNotice()) return _panelCount - 1;
        if (_keysLost) revert KeysLost(_panels[_panelCount - 1].sitsFrom);
        return _caretaker;
    }

    function operator() external view returns (address) {
        return _operator;
    }

    function panelOf(uint32 number) external view returns (Panel memory) {
        return _panels[number];
    }

    function panelCount() external view returns (uint32) {
        return _panelCount;
    }

    function token() external view returns (IERC20Metadata) {
        return TOKEN;
    }

    function decimals() external view returns (uint8) {
        return DECIMALS;
    }

    function predecessor() external view returns (address) {
        return PREDECESSOR;
    }

    /// @notice The hash of the hashes of the parts' creation code.
    function partsHash() external view returns (bytes32) {
        return PARTS_HASH;
    }

    /// @notice Where a reader starts to look for events.
    function deploymentBlock() external view returns (uint256) {
        return DEPLOYMENT_BLOCK;
    }

    /// @notice Reverts unless a quorum of the panel signed. `attestation` is the ABI encoding of all its auditors, a
    /// bit for each seat that signs, and their signatures in that order. So nobody counts twice.
    function checkQuorum(uint32 number, bytes32 structHash, bytes calldata attestation)
        public
        view
        returns (address[] memory signers)
    {
        (address[] memory auditors, uint256 seats, bytes[] memory signatures) =
            abi.decode(attestation, (address[], uint256, bytes[]));
        Panel storage panel = _panels[number];
        if (_hashOf(auditors) != panel.auditorsHash) revert WrongPanel(number);
        if (signatures.length < panel.quorum) revert NoQuorum(signatures.length, panel.quorum);
        signers = new address[](signatures.length);
        uint256 seat = 0;
        for (uint256 i = 0; i < signers.length; ++i) {
            while (seat < auditors.length && (seats >> seat) & 1 == 0) ++seat;
            if (seat == auditors.length) revert NoQuorum(i, panel.quorum);
            signers[i] = auditors[seat++];
            // slither-disable-next-line calls-loop
            if (!this.isSignedBy(signers[i], structHash, signatures[i])) revert BadSignature(signers[i]);
        }
    }

    /// @notice Whether a key or a contract wallet signed this message of this market.
    function isSignedBy(address signer, bytes32 structHash, bytes calldata signature) external view returns (bool) {
        return _isSignedBy(signer, structHash, signature);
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
        _panels[number] = Panel(_hashOf(auditors), quorum, uint40(sitsFrom));
        emit PanelAppointed(number, auditors, quorum, sitsFrom, _caretaker, _keysLost);
    }

    function _isUnderNotice() private view returns (bool) {
        return _panels[_panelCount - 1].sitsFrom > block.timestamp;
    }

    function _hashOf(address[] memory auditors) private pure returns (bytes32) {
        return keccak256(abi.encodePacked(auditors));
    }
}
