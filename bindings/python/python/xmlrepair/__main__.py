"""The `xmlrepair` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command with the arguments of the process, and returns its exit code."""
    # Python would only note the signal, and never get to act on it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["xmlrepair", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
