"""Decisions by the clock or by a signal, made alike on all ranks."""

import signal
import threading
import time
from typing import Any, Self

from mpi4py import MPI

import numpy as np

from subdiffx.parallel import Comm

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_POLL_SECONDS = 0.05
_LONGEST_STRIDE = 64


class Clock:
    """While it is entered, a signal asks for a stop. A second Ctrl-C stops at once."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._started = time.monotonic()
        self._received = 0
        self._handlers: dict[int, Any] = {}
        self._stride = 1
        self.next_poll = 0
        self.seconds = 0.0
        self.stop_signal = 0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._receive) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        """Let signals act as they did before."""
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _receive(self, number: int, _frame: object) -> None:
        if number == self._received == signal.SIGINT:
            raise KeyboardInterrupt
        self._received = number

    def poll(self, n: int) -> None:
        """Agree on the time and on any signal. Quick steps are polled less often."""
        shared = np.array([time.monotonic() - self._started, self._received])
        self._comm.Allreduce(MPI.IN_PLACE, shared, op=MPI.MAX)
        quick = shared[0] - self.seconds < _POLL_SECONDS
        self._stride = min(2 * self._stride, _LONGEST_STRIDE) if quick else 1
        self.seconds, self.stop_signal = float(shared[0]), int(shared[1])
        self.next_poll = n + self._stride
