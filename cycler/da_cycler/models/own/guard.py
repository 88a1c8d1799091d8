"""A guard that stops a process and all that it started, even if every Python process is killed.

The guard finds them by a mark: a random number as their limit on file locks. Linux ignores that
limit, but shows it in /proc and hands it down to every child. So a process keeps the mark when it
leaves its session, loses its parent or clears its environment. On other systems the guard is idle.
"""

import os
import resource
import secrets
import subprocess
import sys
from contextlib import suppress

RLIMIT_LOCKS = 10
GRACE_SECONDS = 5  # between SIGTERM and SIGKILL

# It is a shell script so that it is small, and is spared when a user kills all Python processes.
SCRIPT = """
trap '' HUP INT TERM
mark=${1:?} tenths=$(($2 * 10))
marked() {
    for file in $(grep -ls "^Max file locks  *$mark " /proc/[0-9]*/limits); do
        read -r pid rest < "${file%limits}stat" || continue
        case ${rest##*") "} in Z*) ;; *) kill -0 "$pid" && echo "$pid" ;; esac
    done
}
read -r _
pids=$(marked)
[ "$pids" ] || exit 0
kill -TERM $pids
kill -CONT $pids
while pids=$(marked); [ "$pids" ]; do
    [ $((tenths -= 1)) -lt 0 ] && kill -KILL $pids
    sleep 0.1
done
exit 0
"""


class Guard:
    """It acts when it is told to, or when all that hold its `lifeline` have died."""

    def __init__(self, extra_seconds: int = 0) -> None:
        self.mark = 2**61 + secrets.randbits(61)
        grace = GRACE_SECONDS + extra_seconds
        self._words = ["/bin/sh", "-c", SCRIPT, "guard", str(self.mark), str(grace)]
        self._shell = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        shell = subprocess.Popen(
            self._words,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            env=os.environ | {"PATH": f"{os.defpath}:{os.environ.get('PATH', '')}"},
            start_new_session=True,
        )
        self.set_mark(shell.pid, None)  # or our own guard could kill this one before it is done
        return shell

    @property
    def lifeline(self) -> int:
        assert self._shell.stdin
        return self._shell.stdin.fileno()

    def stop_all(self) -> None:
        """Send SIGTERM to the marked processes, kill those that stay, and wait for their end."""
        self._shell.communicate(b"\n")
        if self._shell.returncode:  # the guard itself was killed
            self._start().communicate(b"\n")

    def dismiss(self) -> None:
        self._shell.kill()
        self._shell.communicate()

    @staticmethod
    def set_mark(pid: int, mark: int | None) -> bool:
        """Give a process this mark, or take its mark away. Returns whether that is allowed."""
        if sys.platform == "linux":
            with suppress(OSError, ValueError):
                hard = resource.prlimit(pid, RLIMIT_LOCKS)[1]
                resource.prlimit(pid, RLIMIT_LOCKS, (mark or hard, hard))
                return True
        return False
