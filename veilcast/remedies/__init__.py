"""What keeps a dropped user out, found by solving with each limit relaxed in turn."""

from .remedy import Remedies, Remedy
from .search import find_remedies

__all__ = ["Remedies", "Remedy", "find_remedies"]
