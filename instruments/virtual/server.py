"""Serves a twin on a loopback port, a line at a time."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress


def received_lines(client: socket.socket, ending: bytes) -> Iterator[str]:
    pending = b""
    while received := client.recv(4096):
        *lines, pending = (pending + received).split(ending)
        yield from (line.decode(errors="replace").strip() for line in lines)


@contextmanager
def listening(talk: Callable[[socket.socket], None]) -> Iterator[int]:
    """Yields a loopback port. `talk` serves each client in a thread of its own, and an OSError drops that client."""
    clients: set[socket.socket] = set()
    closed = threading.Event()

    def serve(client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            talk(client)
        clients.discard(client)

    def accept() -> None:
        with listener, suppress(OSError):
            while True:
                client = listener.accept()[0]
                if closed.is_set():
                    client.close()
                    return
                clients.add(client)
                threading.Thread(target=serve, args=(client,), daemon=True).start()

    listener = socket.create_server(("127.0.0.1", 0))
    address = listener.getsockname()
    acceptor = threading.Thread(target=accept, daemon=True)
    acceptor.start()
    try:
        yield address[1]
    finally:
        closed.set()
        with suppress(OSError):
            socket.create_connection(address, timeout=1).close()  # Wakes the acceptor, which never polls.
        acceptor.join(5)
        for client in list(clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)


@contextmanager
def serving(
    answer: Callable[[str], str | None],
    termination: str = "\n",
    *,
    idle_limit_s: float | None = None,
    one_client: bool = False,
    ending: bytes = b"",
) -> Iterator[str]:
    """Yields the VISA address. If `answer` raises ConnectionError, the connection is dropped.

    `ending` ends a request that may span several lines.
    """
    turn: AbstractContextManager[object] = threading.Lock() if one_client else nullcontext()

    def talk(client: socket.socket) -> None:
        with turn:
            client.settimeout(idle_limit_s)
            # A unit that ends its lines with CR+LF acts on the CR, and never on a bare LF.
            for line in received_lines(client, ending or termination[0].encode()):
                if (reply := answer(line)) is not None:
                    client.sendall((reply + termination).encode())

    with listening(talk) as port:
        yield f"TCPIP0::127.0.0.1::{port}::SOCKET"
