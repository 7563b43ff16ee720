"""These blocks handle the signals that end a process: those of Ctrl-C, a batch queue or a closed terminal."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def handling(
    numbers: list[int], handler: Callable[..., None], instead_of: Callable[..., object] | int
) -> Iterator[None]:
    """Give these signals to `handler` within the block, if their present handler is `instead_of`.

    So a program's own handlers are left alone. Outside the main thread nothing changes, as Python gives it no signals.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in numbers if is_main and signal.getsignal(number) is instead_of]
    try:
        for number in taken:
            signal.signal(number, handler)
        yield
    finally:
        for number in taken:
            signal.signal(number, instead_of)


@contextmanager
def unwinding() -> Iterator[None]:
    """A signal to end first leaves this block as an exception would, and then ends the process as usual."""
    received = []

    def unwind(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # A second one does not wait.
        received.append(number)
        raise SystemExit(128 + number)

    try:
        with handling(_ENDING, unwind, instead_of=signal.SIG_DFL):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
