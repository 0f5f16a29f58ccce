"""A stretch of wire on loopback, which can be read, changed and cut."""

import socket
import threading
from contextlib import suppress

from coolnet_common.rpc.address import Address


class Relay:
    """Passes connections on to `target`. It swallows what goes in the directions that are `cut`."""

    def __init__(self, target, keep=False):
        self.seen, self.cut = [], set()  # of "there" and "back"
        self.change = lambda data: data
        self._target, self._keep, self._ends = Address.parse(target), keep, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def mend(self):
        """Connections that have lost bytes are of no more use."""
        ends, self._ends = self._ends, []
        for end in ends:
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)
        self.cut = set()

    def close(self):
        self._ends.append(self._listener)
        self.mend()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._ends += [near, far]
                for way in ((near, far, "there"), (far, near, "back")):
                    threading.Thread(target=self._pump, args=way, daemon=True).start()

    def _pump(self, source, sink, direction):
        self.seen.append(record := bytearray())
        broken = False
        with suppress(OSError):
            while data := source.recv(1 << 16):
                record += data * self._keep
                if not (broken := broken or direction in self.cut):
                    sink.sendall(self.change(data))
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
