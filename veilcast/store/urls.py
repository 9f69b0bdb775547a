"""Checks a store's URL. It may hold a password, so no message repeats any part of it."""

import re
from urllib.parse import parse_qs, urlsplit

from redis import ConnectionPool

from veilcast.model import InvalidInput

__all__ = ["check_url"]

_FORM = "must look like redis://host:port/0, rediss://... or unix:///path"
_ENCODE = "percent-encode the symbols in its password: # as %23, / as %2F, ? as %3F, @ as %40, & as %26, % as %25"


def check_url(url: str, field: str = "redis_url") -> None:
    """Refuse what redis-py cannot read, and what it would read as another host or database than was meant."""
    if not _is_sound(url):
        has_password = url.startswith(("redis://", "rediss://", "unix://")) and ("@" in url or "password=" in url)
        raise InvalidInput(field, f"cannot be read; {_ENCODE}. It {_FORM}" if has_password else _FORM)


def _is_sound(url: str) -> bool:
    try:
        parts = urlsplit(url)
        parse_qs(parts.query.rstrip("&"), strict_parsing=True)
        ConnectionPool.from_url(url).make_connection()  # This does not connect.
    except (ValueError, TypeError):
        return False
    # A bare #, / or ? ends the address early, and a piece of the password is then taken for the host or the port.
    if "#" in url:
        return False
    if parts.scheme == "unix":
        return bool(parts.path) and (parts.netloc[-1:] in ("", "@") or "@" not in parts.path)
    return re.fullmatch(r"/?\d*/?", parts.path) is not None
