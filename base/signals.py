"""Being told to end, as a batch queue or a closed terminal does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def unwinding() -> Iterator[None]:
    """A signal to end first leaves this block as an exception would, and then ends the process as usual.

    A program's own handlers are left alone. So are other threads, which Python gives no signals.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _ENDING if is_main and signal.getsignal(number) is signal.SIG_DFL]
    received = []

    def restore() -> None:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)

    def unwind(number: int, _frame: object) -> None:
        restore()  # A second signal does not wait.
        received.append(number)
        raise SystemExit(128 + number)

    try:
        for number in taken:
            signal.signal(number, unwind)
        yield
    finally:
        restore()
        if received:
            signal.raise_signal(received[0])
