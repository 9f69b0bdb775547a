"""The outer loop of the worker and the scheduler."""

import logging
import signal
import time
from collections.abc import Callable
from threading import Event

from redis import AuthenticationError, RedisError
from rq.exceptions import StopRequested

from veilcast.model import InvalidInput

__all__ = ["repeat_until_stopped"]


def repeat_until_stopped(step: Callable[[Event], object], pause_s: float, logger: logging.Logger) -> None:
    """Call `step` until SIGTERM or SIGINT. A store that is away or full is logged once, and waited for."""
    stop = Event()
    away = False
    while not stop.is_set():
        try:
            _stop_on_signals(stop)
            step(stop)
            if away:
                logger.info("The store is back")
            away = False
        except StopRequested:
            return
        except AuthenticationError:
            raise InvalidInput("redis_url", "the store refused its user name or password") from None
        except RedisError as error:
            if not away:
                logger.warning("Waiting for the store", extra={"error": str(error)})
            away = True
        # RQ leaves its own handlers behind.
        _stop_on_signals(stop)
        # Not `stop.wait`: it holds the event's lock, which the signal handler needs on the same thread.
        if not stop.is_set():
            time.sleep(pause_s)


def _stop_on_signals(stop: Event) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
