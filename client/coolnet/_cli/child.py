"""`cool` as the child of another command, which it must not outlive."""

import os
import sys
import threading

from coolnet._cli import main


def _exit_with_parent() -> None:
    """The pipe closes when the parent ends, even by SIGKILL."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    main()
