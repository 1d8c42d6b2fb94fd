"""A child process for first calls, which can be killed if one hangs, and may crash alone."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from typing import Any

import cloudpickle

_PREPARING_SECONDS = 300


class ProbeFailure(Exception):
    """A call in another process failed. The message is the cause."""


class Crash(ProbeFailure):
    """That process died, or broke its protocol."""


class Probe:
    """Runs calls under a time limit."""

    def __init__(self) -> None:
        self._process: Any = None

    def run(self, prepare: Callable[[], Callable[[], Any]], limit: float) -> Any:
        """Return ``prepare()()``. Raises `TimeoutError` if the second call outlasts ``limit``."""
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self._pipe, far_end = context.Pipe()
            self._process = context.Process(target=_serve, args=(far_end,))
            self._process.start()
            far_end.close()
        try:
            self._pipe.send_bytes(cloudpickle.dumps(prepare))
            for seconds in (max(limit, _PREPARING_SECONDS), limit):
                if not self._pipe.poll(seconds):
                    self.close()
                    raise TimeoutError(f"over {seconds:g} s")
                failure, value = self._pipe.recv()
                if failure:
                    raise ProbeFailure(failure)
        except (EOFError, ConnectionError):
            self.close()
            raise Crash("its process crashed") from None
        return value

    def close(self) -> None:
        """Kill the child. The next call starts another."""
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None


def _serve(pipe: Any) -> None:
    def follow_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    os.dup2(silence, 2)
    while True:
        message = pipe.recv_bytes()
        try:
            call = cloudpickle.loads(message)()
            pipe.send((None, None))
            pipe.send((None, call()))
        except (Exception, SystemExit) as cause:
            pipe.send((f"{type(cause).__name__}: {cause}", None))
