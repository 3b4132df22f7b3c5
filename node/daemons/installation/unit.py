"""A systemd unit that keeps a node running."""

import getpass
import sys
from collections.abc import Sequence
from pathlib import Path

UNIT = "phaseledger.service"
ENVIRONMENT = "environment"  # Beside the keys: the secrets that the unit hands to the node.

_TEXT = """\
[Unit]
Description=Phaseledger: chargers, meters and rounds
Wants=network-online.target time-sync.target
After=network-online.target time-sync.target
# Chargers are left on their defaults while it is down, so it is never given up on.
StartLimitIntervalSec=0

[Service]
Type=exec
User={user}
ExecStart={command}
EnvironmentFile=-{environment}
Restart=always
RestartSec=2
TimeoutStopSec=30
LimitNOFILE=8192
UMask=0077
NoNewPrivileges=yes
CapabilityBoundingSet=
ProtectSystem=strict
ReadWritePaths={directory}
PrivateTmp=yes
ProtectKernelTunables=yes
ProtectKernelModules=yes
ProtectControlGroups=yes
RestrictNamespaces=yes
RestrictSUIDSGID=yes
LockPersonality=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK

[Install]
WantedBy=multi-user.target
"""


def unit_text(directory: Path, environment: Path, options: Sequence[str]) -> str:
    """For this user and this Python. ``options`` are those of ``serve``."""
    place = str(directory.resolve())
    words = (sys.executable, "-m", "phaseledger.node.cli", "serve", place, *options)
    return _TEXT.format(
        user=getpass.getuser(),
        command=" ".join(_quoted(word).replace("$", "$$") for word in words),
        environment=str(environment.resolve()).replace("%", "%%"),
        directory=_quoted(place),
    )


def _quoted(word: str) -> str:
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped.replace("%", "%%")}"'
