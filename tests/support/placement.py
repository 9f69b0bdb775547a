"""Searches that end on a budget of work, and so do the same on a machine of any speed."""

import veilcast

AMPLE_WORK = 20_000


def place(*arguments, **keywords):
    return veilcast.place(*arguments, **({} if "time_limit_s" in keywords else {"work": AMPLE_WORK}) | keywords)
