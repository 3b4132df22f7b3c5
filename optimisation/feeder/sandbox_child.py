"""Runs the OpenDSS commands on standard input, printing a dot before each. See sandbox.py.

It imports only the bare library, so that it starts in a few hundredths of a second.
"""

import sys

from dss_python_backend import ffi, lib  # type: ignore[import-untyped]


def main() -> None:
    lib.DSS_Start(0)
    for switch in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
        getattr(lib, f"DSS_Set_{switch}")(False)
    lib.Text_Set_Command(b"set defaultbasefrequency=60")
    output = sys.stdout.buffer
    for command in sys.stdin.buffer.read().split(b"\n"):
        output.write(b".")
        output.flush()
        lib.Text_Set_Command(command)
        if lib.Error_Get_Number():
            output.write(b"\n" + ffi.string(lib.Error_Get_Description()))
            output.flush()
            return
    # A feeder that does not solve is reported later, with more to say. Here it must only survive.
    for command in (b"solve", b"set mode=yearly number=1", b"solve", b"clear"):
        lib.Text_Set_Command(command)
        lib.Error_Get_Number()


if __name__ == "__main__":
    main()
