"""A relay on loopback in front of a test's own store, which loses one message."""

import selectors
import socket
import threading
from contextlib import suppress

import hiredis
from redis.connection import parse_url


class Relay:
    """`url` leads to the store. After `lose`, one connection breaks at the first request that holds all markers."""

    def __init__(self, store_url):
        self._store = parse_url(store_url)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets, self._threads, self._plan, self._held = [], [], None, None
        self._lock = threading.Lock()
        self.lost = 0
        self.down = False
        password = f":{self._store['password']}@" if self._store.get("password") else ""
        self.url = f"redis://{password}127.0.0.1:{self._listener.getsockname()[1]}/0"

    def __enter__(self):
        self._start(self._accept)
        return self

    def __exit__(self, *_):
        _break(self._listener)
        self._threads[0].join()
        _break(*self._sockets)
        for thread in self._threads:
            thread.join()
        for each in (self._listener, *self._sockets):
            each.close()

    def lose(self, what, markers, meanwhile=lambda: None):
        """Lose the "reply" once the store has acted, or hold the "request" back. Then call `meanwhile`, and break."""
        self._plan = what, markers, meanwhile

    def deliver_late(self):
        """Let a request that was held back reach the store after all, on its own connection."""
        _run(*self._held)

    def _start(self, function, *arguments):
        self._threads.append(threading.Thread(target=function, args=arguments))
        self._threads[-1].start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                if "path" in self._store:
                    store = socket.socket(socket.AF_UNIX)
                    store.connect(self._store["path"])
                else:
                    store = socket.create_connection((self._store["host"], self._store["port"]))
                self._sockets += [client, store]
                self._start(self._serve, client, store)

    def _serve(self, client, store):
        with suppress(OSError), selectors.DefaultSelector() as selector:
            for end in (client, store):
                selector.register(end, selectors.EVENT_READ)
            while True:
                source = selector.select()[0][0].fileobj
                data = _request(client) if source is client else store.recv(1 << 20)
                if not data or self.down:
                    break
                if source is client and (plan := self._take_plan(data)):
                    what, _, meanwhile = plan
                    self._held = store, data
                    if what == "reply":
                        _run(store, data)
                    self.lost += 1
                    meanwhile()
                    return _break(client)
                (store if source is client else client).sendall(data)
        _break(client, store)

    def _take_plan(self, request):
        with self._lock:
            plan = self._plan
            if plan is None or not all(marker in request for marker in plan[1]):
                return None
            self._plan = None
            return plan


def _request(client):
    """Whole commands and whole transactions, in however many packets they come. Nothing once the client has left."""
    reader, request, parsed, in_transaction = hiredis.Reader(), b"", 0, False
    while data := client.recv(1 << 20):
        request += data
        reader.feed(data)
        while command := reader.gets():
            parsed += len(hiredis.pack_command(tuple(command)))
            in_transaction = {b"MULTI": True, b"EXEC": False}.get(command[0], in_transaction)
        if parsed == len(request) and not in_transaction:
            return request
    return b""


def _run(store, request):
    """Send a request, and wait until the store has answered all of it."""
    store.sendall(request + b"ECHO end-of-replies\r\n")
    replies = b""
    while b"end-of-replies" not in replies:
        replies += (data := store.recv(1 << 20))
        assert data, replies


def _break(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
