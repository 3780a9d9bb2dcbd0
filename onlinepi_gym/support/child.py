"""A Python process that runs functions for this one, and that takes any crash upon itself.

It is a plain subprocess, because a Dask worker is a daemon, which `multiprocessing` allows no
children.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any


class ChildDied(Exception):
    """The process ended before it answered."""


class Child:
    """The process starts at the first call, and again at the call after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """Return ``function(argument)``. The function must be importable, and must not raise."""
        process = self._process = self._process or _start()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump(pickle.dumps((function, argument)), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            raise ChildDied from None

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:  # Leaving the block closes the pipes, and waits.
                pass


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def serve() -> None:
    """Answer the parent's calls. Whatever the functions print goes to standard error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent deals with Ctrl-C.
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls, waiting), daemon=True).start()
    while True:
        function, argument = pickle.loads(waiting.get())
        answer = function(argument)
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


def _listen(calls: IO[bytes], waiting: queue.SimpleQueue[bytes]) -> None:
    """Pass on each call, and end the process as soon as the parent is gone."""
    try:
        while True:
            waiting.put(pickle.load(calls))
    finally:
        os._exit(0)
