"""A Python process that runs functions for this one, and that takes any crash upon itself.

It is a plain subprocess, because a Dask worker is a daemon, which `multiprocessing` allows no
children. It leads a process group, so that the workers which it starts can be stopped with it.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

_SECONDS_TO_EXIT = 5.0


class ChildDied(Exception):
    """The process ended before it answered."""


class Child:
    """The process starts at the first call, and again at the call after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """Return ``function(argument)``. The function must be importable, and must not raise."""
        if self._process is not None and self._process.poll() is not None:
            self.close()
        process = self._process = self._process or _start()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump(pickle.dumps((function, argument)), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except EOFError, OSError, ValueError, pickle.UnpicklingError:
            self.close()
            raise ChildDied from None

    def close(self) -> None:
        """End the process, which it does by itself when its input ends, and all that it started."""
        process, self._process = self._process, None
        if process is None:
            return
        assert process.stdin is not None
        with suppress(OSError):
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_EXIT)
        _stop_group(process.pid)
        process.kill()
        with suppress(OSError), process:  # Leaving the block closes the pipes, and waits.
            pass


def _stop_group(leader: int) -> None:
    """Unlike a kill, this signal lets joblib's tracker remove its temporary files."""
    if sys.platform != "win32":
        with suppress(OSError):  # The group may be empty.
            os.killpg(leader, signal.SIGTERM)


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def serve() -> None:
    """Answer the parent's calls. Whatever the functions print goes to standard error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent deals with Ctrl-C.
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    is_busy = threading.Event()
    threading.Thread(target=_listen, args=(calls, waiting, is_busy), daemon=True).start()
    while (call := waiting.get()) is not None:
        function, argument = pickle.loads(call)
        answer = function(argument)
        sys.stdout.flush()
        is_busy.clear()
        pickle.dump(answer, answers)
        answers.flush()


def _listen(
    calls: IO[bytes], waiting: queue.SimpleQueue[bytes | None], is_busy: threading.Event
) -> None:
    """Pass on each call. When the parent is gone, exit in order if idle, and otherwise at once."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            call = pickle.load(calls)
            is_busy.set()
            waiting.put(call)
    if not is_busy.is_set():
        waiting.put(None)
        time.sleep(_SECONDS_TO_EXIT)
    _stop_group(os.getpid())
    os._exit(0)
