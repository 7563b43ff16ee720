"""Calls in a copy of this process, which need not import anything again."""

import multiprocessing


def forked(call, *arguments, seconds=None):
    """The call's result, or None if it was killed after so many seconds."""
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sending.send(call(*arguments)))
    process.start()
    sending.close()
    try:
        return receiving.recv() if receiving.poll(seconds) else None
    finally:
        process.kill()
        process.join()
