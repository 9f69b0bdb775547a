"""Child processes that cannot outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import IO

__all__ = ["die_with", "spawn", "stop"]

_PR_SET_PDEATHSIG = 1
# Looked up here because the dynamic loader's lock may be held by another thread at a fork.
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def die_with(parent: int) -> None:
    """Have Linux kill this process when the thread of `parent` that forked it ends, even by SIGKILL."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
    # The parent may have died between the fork and the request, and then no signal comes.
    if os.getppid() != parent:
        os._exit(1)


def spawn(
    command: Sequence[str],
    *,
    environment: Mapping[str, str] | None = None,
    pass_fds: Sequence[int] = (),
    output: IO[bytes] | None = None,
) -> subprocess.Popen[bytes]:
    """Start a child that dies with the calling thread.

    It gets a process group of its own, so that Ctrl-C reaches only the parent, which stops its children in order.
    """
    return subprocess.Popen(
        command,
        env=environment,
        pass_fds=pass_fds,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        process_group=0,
        preexec_fn=partial(die_with, os.getpid()),
    )


def stop(process: subprocess.Popen[bytes], grace_s: float) -> None:
    """Send SIGTERM, then SIGKILL if the process is still there after `grace_s`."""
    process.terminate()
    try:
        process.wait(grace_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
