"""Runs a program, and sees to it that none of its processes is left, whoever is killed.

    python supervisor.py LIFELINE ANSWER GUARD MARK GRACE PROGRAM WORD...

LIFELINE, ANSWER and GUARD are pipes. When the program ends, or the lifeline's other end closes
because its owner has died, all that the program started gets SIGTERM, and is killed GRACE seconds
later. Its exit code then goes to ANSWER. If we are killed, GUARD closes, and the guard (see
guard.py) finds the program's processes by their MARK.
This is a script, and imports little, because it starts once for each forecast.
"""

import ctypes
import os
import resource
import select
import signal
import sys
import time
from contextlib import suppress

PR_SET_CHILD_SUBREAPER = 36
RLIMIT_LOCKS = 10


def main(lifeline: int, answer: int, guard: int, mark: int, grace: int, words: list[str]) -> None:
    if os.fork():  # no longer the worker's child, so that killing its family spares us
        return
    if sys.platform == "linux":  # a process that leaves its session still becomes ours
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    for pipe in lifeline, answer, guard:
        os.set_inheritable(pipe, False)
    ended, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in signal.SIGCHLD, signal.SIGTERM:
        signal.signal(number, lambda *_: None)
    try:
        program = start(words, mark)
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
    stop_the_rest(program, grace)
    with suppress(BrokenPipeError):
        os.write(answer, str(int(code)).encode())


def start(words: list[str], mark: int) -> int:
    """The program inherits the mark from us. We then take back our own, which is the worker's."""
    ignored = signal.SIGINT, signal.SIGPIPE, signal.SIGXFSZ  # by the worker, and by Python
    own = None
    if sys.platform == "linux":
        with suppress(OSError, ValueError):
            own = resource.prlimit(0, RLIMIT_LOCKS, (mark, resource.getrlimit(RLIMIT_LOCKS)[1]))
    program = os.posix_spawnp(words[0], words, os.environ, setpgroup=0, setsigdef=ignored)
    if own:
        resource.setrlimit(RLIMIT_LOCKS, own)
    return program


def stop_the_rest(group: int, grace: int) -> None:
    deadline = time.monotonic() + grace
    if any_left(group):
        send(group, signal.SIGTERM, signal.SIGCONT)
    while any_left(group):
        if time.monotonic() > deadline:
            send(group, signal.SIGKILL)
        time.sleep(0.01)


def any_left(group: int) -> bool:
    with suppress(ChildProcessError):  # there is no child left
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
        return True
    with suppress(OSError):
        os.killpg(group, 0)
        return sys.platform != "linux"  # where they would have been our children
    return False


def send(group: int, *signals: int) -> None:
    """Each process gets a signal only once, since a second SIGTERM can cut its clean-up short."""
    for target in -group, *descendants_outside(group):
        for number in signals:
            with suppress(OSError):
                os.kill(target, number)


def descendants_outside(group: int) -> list[int]:
    children: dict[int, list[int]] = {}
    groups = {}
    for name in filter(str.isdecimal, os.listdir("/proc") if sys.platform == "linux" else ()):  # noqa: PTH208
        with suppress(OSError, ValueError), open(f"/proc/{name}/stat", "rb") as file:  # noqa: PTH123
            parent, groups[int(name)] = map(int, file.read().rpartition(b")")[2].split()[1:3])
            children.setdefault(parent, []).append(int(name))
    found = children.pop(os.getpid(), [])
    for pid in found:  # which grows meanwhile
        found += children.pop(pid, [])
    return [pid for pid in found if groups[pid] != group]


if __name__ == "__main__":
    lifeline, answer, guard, mark, grace = map(int, sys.argv[1:6])
    main(lifeline, answer, guard, mark, grace, sys.argv[6:])
