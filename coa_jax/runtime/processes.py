"""Child processes that end when this one does, even by SIGKILL, together with all that they started.

A killed process can clean nothing up, so a small reaper does: this file, run as a script. It is told of
each child, and ends those that remain when its input closes. Import only the standard library here.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable
from typing import Any

# Windows has no sessions. There, a new process group is what keeps Ctrl-C away.
_APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


class ProcessGroups:
    """Each child leads a process group, which Ctrl-C does not reach. Threads may share one instance."""

    def __init__(self) -> None:
        self._running: set[subprocess.Popen] = set()
        self._reaper: Any = None
        self._lock, self._closed = threading.RLock(), False

    def start(self, arguments: list[str], **options: Any) -> subprocess.Popen:
        """As `subprocess.Popen`, with no standard input."""
        with self._lock:
            if self._closed:
                raise RuntimeError("these processes have been closed")
            self._reaper = self._reaper or subprocess.Popen(
                [sys.executable, "-I", "-S", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                **_APART,
            )
            process = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, **_APART, **options)
            self._running.add(process)
            self._tell_reaper(process.pid)
            return process

    def end(self, process: subprocess.Popen) -> None:
        """Kill whatever is left of a child and its group, and wait for the child."""
        with self._lock:
            if process in self._running:
                _kill_group(process.pid)
                self._tell_reaper(-process.pid)
                self._running.remove(process)
        process.wait()

    def forget_finished(self) -> None:
        """Let go of the children that were waited for and left nothing behind. The rest end at `close`."""
        with self._lock:
            for process in list(self._running):
                if process.returncode is not None and not _has_members(process.pid):
                    self._tell_reaper(-process.pid)
                    self._running.remove(process)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in list(self._running):
                self.end(process)
            if self._reaper:
                self._reaper.kill()
                self._reaper.stdin.close()
                self._reaper.wait()

    def _tell_reaper(self, change: int) -> None:
        with contextlib.suppress(OSError):  # someone ended it; the children matter more
            self._reaper.stdin.write(b"%d\n" % change)


def _has_members(leader: int) -> bool:
    if sys.platform != "win32":  # which cannot find them once their leader has gone
        with contextlib.suppress(OSError):
            os.killpg(leader, 0)
            return True
    return False


def _kill_group(leader: int) -> None:
    with contextlib.suppress(OSError):  # it has ended already, for which macOS may deny permission
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
        else:
            os.killpg(leader, signal.SIGKILL)


def _reap(changes: Iterable[str]) -> None:
    """A positive number is a child that began, and a negative one a child that ended."""
    running = set()
    for change in map(int, changes):
        if change > 0:
            running.add(change)
        else:
            running.discard(-change)
    for leader in running:
        _kill_group(leader)


if __name__ == "__main__":
    _reap(sys.stdin)
