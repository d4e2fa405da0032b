"""Decisions by the clock or by a signal, made alike on all ranks."""

import math
import signal
import threading
import time
from typing import Any, Self

from mpi4py import MPI

import numpy as np

from subdiffx.runtime.parallel import Comm

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_POLL_SECONDS = 0.05
_LONGEST_STRIDE = 32
_ECHO_SECONDS = 0.5  # a wrapper may pass on the very Ctrl-C that the terminal has delivered


class SignalWatch:
    """While it is entered, a signal asks for a stop.

    Ctrl-C stops at once before `start`, when there is nothing to save, and the second time.
    """

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._started = time.monotonic()
        self._received = 0
        self._patient_until = -math.inf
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
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _receive(self, number: int, _frame: object) -> None:
        if number == signal.SIGINT:
            now = time.monotonic()
            if now > self._patient_until:
                raise KeyboardInterrupt
            self._patient_until = min(self._patient_until, now + _ECHO_SECONDS)
        self._received = number

    def start(self) -> None:
        """Call this when stepping begins."""
        self._started, self._patient_until = time.monotonic(), math.inf

    def poll(self, n: int) -> None:
        """Agree on the time and on any signal. Quick steps are polled less often."""
        shared = np.array([time.monotonic() - self._started, self._received])
        self._comm.Allreduce(MPI.IN_PLACE, shared, op=MPI.MAX)
        quick = shared[0] - self.seconds < _POLL_SECONDS
        self._stride = min(2 * self._stride, _LONGEST_STRIDE) if quick else 1
        self.seconds, self.stop_signal = float(shared[0]), int(shared[1])
        self.next_poll = n + self._stride
