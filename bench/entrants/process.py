"""A child process that answers a line with a line, and that can be killed with all it started."""

import contextlib
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence

from ..timing.probe import Crash

_LONGEST_LINE = 2**24  # bytes
_LAST_WORDS = 2000  # bytes of its standard error, for the cause of a crash


class LineProcess:
    """A running command."""

    def __init__(self, command: Sequence[str]) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  (it is closed with the process)
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                start_new_session=True,
            )
        except OSError as cause:
            self._errors.close()
            raise Crash(f"it cannot be started: {cause.strerror}") from None
        self._guard = _guard(self._process.pid)
        self._requests = queue.SimpleQueue[bytes | None]()
        self._lines = queue.Queue[bytes](maxsize=2)
        # Pipes have no timeouts on every system, so threads do the waiting.
        for work in (self._write, self._read):
            threading.Thread(target=work, daemon=True).start()

    def ask(self, line: bytes, seconds: float) -> bytes:
        """Send a line and return the next one. Raises `Crash` or `TimeoutError`."""
        with contextlib.suppress(queue.Empty):
            unasked = self._lines.get_nowait()
            raise Crash(f"it printed a line too many: {shown(unasked)}" if unasked else self._end())
        self._requests.put(line + b"\n")
        try:
            answer = self._lines.get(timeout=seconds)
        except queue.Empty:
            if self._process.poll() is not None:  # a child of its own holds the pipe open
                raise Crash(self._end()) from None
            raise TimeoutError(f"no answer in {seconds:.3g} s") from None
        if not answer:
            raise Crash(self._end())
        return answer

    def close(self) -> None:
        """Kill it, and every process that it started."""
        if sys.platform == "win32":
            command = ["taskkill", "/F", "/T", "/PID", str(self._process.pid)]
            subprocess.run(command, capture_output=True, check=False)
        else:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        for process in filter(None, (self._guard, self._process)):
            process.kill()
            process.wait()
        if self._guard is not None and self._guard.stdin is not None:
            self._guard.stdin.close()
        self._requests.put(None)
        self._errors.close()

    def _write(self) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while (line := self._requests.get()) is not None:
                pipe.write(line)
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with contextlib.suppress(queue.Full), self._process.stdout as pipe:
            while line := pipe.readline(_LONGEST_LINE):
                if line.strip():
                    self._lines.put_nowait(line)
            self._lines.put_nowait(b"")

    def _end(self) -> str:
        """Say how it ended, with the line of its standard error that most likely says why."""
        try:
            ending = f"it exited with status {self._process.wait(1)}"
        except subprocess.TimeoutExpired:
            ending = "it closed its output"
        self._errors.seek(max(0, self._errors.seek(0, os.SEEK_END) - _LAST_WORDS))
        lines = [line.strip() for line in self._errors.read().splitlines() if line.strip()]
        telling = [line for line in lines if b"error" in line.lower()] or lines
        return f"{ending}: {telling[-1].decode(errors='replace')}" if telling else ending


def shown(line: bytes) -> str:
    """Quote the start of a line."""
    return repr(line.strip()[:60].decode(errors="replace"))


def _guard(group: int) -> "subprocess.Popen[bytes] | None":
    """Start a shell that kills a group of processes if this one is killed before it can."""
    if sys.platform == "win32":
        return None
    return subprocess.Popen(
        ["/bin/sh", "-c", f"read nothing; kill -9 -{group}"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
