"""Runs a program, and sees to it that none of its processes is left, whoever is killed.

    python supervisor.py LIFELINE ANSWER PROGRAM WORD...

LIFELINE and ANSWER are pipes. When the program ends, or the lifeline's other end closes because its
owner has died, all that the program started is killed. Its exit code then goes to ANSWER.
This is a script, and imports little, because it starts once for each forecast.
"""

import ctypes
import os
import select
import signal
import sys
import time
from contextlib import suppress

PR_SET_CHILD_SUBREAPER = 36


def main(lifeline: int, answer: int, words: list[str]) -> None:
    if os.fork():  # no longer the worker's child, so that killing its family spares us
        return
    if sys.platform == "linux":  # a process that leaves its session still becomes ours
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    for pipe in lifeline, answer:
        os.set_inheritable(pipe, False)
    ended, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in signal.SIGCHLD, signal.SIGTERM:
        signal.signal(number, lambda *_: None)
    ignored = signal.SIGINT, signal.SIGPIPE, signal.SIGXFSZ  # by the worker, and by Python
    try:
        program = os.posix_spawnp(words[0], words, os.environ, setpgroup=0, setsigdef=ignored)
    except OSError as error:
        print(f"{words[0]} cannot be started: {error.strerror}", flush=True)
        os.write(answer, b"127")
        return

    code = None
    while code is None:
        ready = select.select([lifeline, ended], [], [])[0]
        if lifeline in ready or signal.SIGTERM in os.read(ended, 4096):
            code = -signal.SIGTERM
        elif (done := os.waitpid(program, os.WNOHANG))[0]:
            code = os.waitstatus_to_exitcode(done[1])
    kill_the_rest(program)
    with suppress(BrokenPipeError):
        os.write(answer, str(int(code)).encode())


def kill_the_rest(group: int) -> None:
    with suppress(OSError):
        os.killpg(group, signal.SIGKILL)
    with suppress(ChildProcessError):  # there is no child left
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for child in children():
                    with suppress(OSError):
                        os.kill(child, signal.SIGKILL)
                time.sleep(0.01)


def children() -> list[int]:
    found = []
    for name in filter(str.isdecimal, os.listdir("/proc") if sys.platform == "linux" else ()):  # noqa: PTH208
        with suppress(OSError), open(f"/proc/{name}/stat", "rb") as file:  # noqa: PTH123
            if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(name))
    return found


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
