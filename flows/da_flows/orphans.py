"""No process outlives the one that it works for, even if that one is killed outright."""

import os
import threading
import time
from contextlib import suppress

import psutil


def exit_with(pid: int, with_children: bool = False) -> None:
    """End this process as soon as the process `pid` has ended, and its children too if asked."""

    def watch() -> None:
        with suppress(psutil.Error):
            owner = psutil.Process(pid)
            while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        for child in psutil.Process().children(recursive=True) if with_children else ():
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
