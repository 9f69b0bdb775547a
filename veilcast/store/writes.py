"""Writes that take effect at most once, and whose outcome can be learned after their reply was lost.

Each write also sets its writer's receipt to a random token. When no reply comes, the writer asks for the receipt on a
new connection. If that holds the token, the write took effect. If not, the same step voids the receipt, which stops
the write should it still be on its way. In neither case is it sent again: someone may have changed the state since,
and have been told that their change stands.
"""

import os
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from redis import ConnectionError as RedisConnectionError
from redis import InvalidResponse, Redis, RedisError, WatchError
from redis import TimeoutError as RedisTimeoutError
from redis.client import Pipeline

from .connection import SingleTryPipeline, key

__all__ = ["OnceScript", "OutcomeUnknown", "transact"]

# A writer asks for its receipt for this long, which covers a restart of the embedded store.
SETTLE_S = 3.0
SETTLE_PAUSE_S = 0.05
# A thread reuses its receipt, so these keys are few. An hour outlasts any packet, and any writer's wait.
RECEIPT_S = 3600

_NO_REPLY = (RedisConnectionError, RedisTimeoutError, InvalidResponse)

# A full store lets a script go on once it has written, and DEL is a write that it always takes.
_SETTLE = f"""
local receipt = redis.call('GET', KEYS[1])
if receipt and string.sub(receipt, 1, #ARGV[1]) == ARGV[1] then return tonumber(string.sub(receipt, #ARGV[1] + 1)) end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], 'void', 'EX', {RECEIPT_S})
"""

_ONCE = f"""
local receipt, token = table.remove(KEYS), table.remove(ARGV)
if redis.call('GET', receipt) == 'void' then return end
local result = (function() %s end)() or 0
redis.call('DEL', receipt)
redis.call('SET', receipt, token .. result, 'EX', {RECEIPT_S})
return result
"""

Result = TypeVar("Result")


class OutcomeUnknown(RedisConnectionError):
    """A write was sent, and the store then stayed away. It took effect once or not at all."""


class _Receipt:
    """One write's use of its thread's receipt."""

    _idle = threading.local()

    def __init__(self, redis: Redis) -> None:
        # Taken until `release`: a key under which a write may still arrive is never used again, nor a parent's.
        self.key: str = vars(self._idle).pop(str(os.getpid()), None) or key("receipt", uuid.uuid4().hex)
        self.token = uuid.uuid4().hex
        self._redis = redis
        self._taken_at = time.time()

    def release(self) -> None:
        vars(self._idle)[str(os.getpid())] = self.key

    def settle(self, error: Exception) -> int:
        """The result of a write that ended in `error`. Raises that error if the write never takes effect."""
        deadline = time.monotonic() + SETTLE_S
        while True:
            with suppress(RedisError):
                result = self._redis.eval(_SETTLE, 1, self.key, self.token)
                break
            if time.monotonic() > deadline:
                raise OutcomeUnknown("the store went away during a write, which may have taken effect") from error
            time.sleep(SETTLE_PAUSE_S)
        if result is not None:
            return int(result)
        if time.time() - self._taken_at > RECEIPT_S / 2:
            raise OutcomeUnknown("the receipt of a write may have expired while this process was paused") from error
        raise error


def transact(redis: Redis, attempt: Callable[[Pipeline], Result], *watched: str) -> Result:
    """Run `attempt`, and then the commands that it queued after `multi()`, as one compare-and-set transaction.

    It starts over only when the store itself says that a watched key changed and nothing was written. After a
    connection error other than `OutcomeUnknown`, nothing was written and nothing will be.
    """
    while True:
        receipt = _Receipt(redis)
        with SingleTryPipeline(redis) as pipe:
            # Watching the receipt is what lets `settle` stop a transaction that has yet to arrive.
            pipe.watch(receipt.key, *watched)  # type: ignore[no-untyped-call]
            result = attempt(pipe)
            try:
                if pipe.command_stack:
                    pipe.set(receipt.key, f"{receipt.token}0", ex=RECEIPT_S)
                    pipe.execute()
            except WatchError:
                receipt.release()
                continue
            except _NO_REPLY as error:
                receipt.settle(error)
            else:
                receipt.release()
            return result


class OnceScript:
    """A Lua script with the promises of `transact`. It returns a whole number, or nothing for 0."""

    def __init__(self, redis: Redis, source: str) -> None:
        self._redis = redis
        self._script = redis.register_script(_ONCE % source)

    def __call__(self, keys: Sequence[str], args: Sequence[bytes | str | float] = ()) -> int:
        self._redis.ping()  # A store that is away already must not leave the outcome in doubt.
        receipt = _Receipt(self._redis)
        try:
            result = int(self._script(keys=[*keys, receipt.key], args=[*args, receipt.token]))
        except _NO_REPLY as error:
            return receipt.settle(error)
        receipt.release()
        return result
