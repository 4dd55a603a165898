"""Stopping at once on Ctrl-C, with no traceback and no half-written file."""

import os
import signal
import socket
import threading

INTERRUPTED = 130

uninterruptible = threading.Lock()  # held while files are written


def stop_on_ctrl_c() -> None:
    """End the process from a thread of its own.

    A KeyboardInterrupt would wait for compiled code to return, and is swallowed if it happens to
    arrive in one of JAX's garbage-collection callbacks.
    """
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return  # started in the background
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_watch, args=(receiver, sender), daemon=True).start()


def _watch(receiver: socket.socket, _kept_open: socket.socket) -> None:
    while signal.SIGINT not in receiver.recv(64):
        pass
    with uninterruptible:
        try:
            os.write(2, b"\nInterrupted.\n")
        finally:
            os._exit(INTERRUPTED)
