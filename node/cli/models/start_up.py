"""How long this process took to reach its command, which a cap on wall time has to count."""

import os
import sys
import time
from pathlib import Path

# A launcher that installs the program first and then becomes it is not starting up all that time.
_MOST_WAIT_PER_CPU_SECOND = 10


def start_up_seconds(command: str) -> float:
    """Zero if the command is called from inside another program."""
    if sys.argv[1:2] != [command]:
        return 0.0
    cpu_s = time.process_time()
    try:
        fields = Path("/proc/self/stat").read_text().rpartition(")")[2].split()
        booted_s = float(Path("/proc/uptime").read_text().split()[0])
    except OSError:  # not Linux
        return 2 * cpu_s
    age_s = booted_s - int(fields[19]) / os.sysconf("SC_CLK_TCK")
    return min(max(age_s, 0), _MOST_WAIT_PER_CPU_SECOND * cpu_s)
