"""Many requests that are checked by columns give just what they give one by one."""

import copy
import math

import numpy as np
import pytest

from veilcast.model import InvalidInput, Request, Slot, columns, wire

ODD = [
    *(None, True, False, 0, 1, 2, -1, 17, 10**400, 2**53 + 1, 0.0, 2.0, 2.5, -0.5, 1e-70, 1e-200, 1e40, 1e200),
    *(math.nan, math.inf, "", "auto", "au", "7", "a\n", "x" * 129, "\xa0", "\ud800", b"", bytes(48), [], [1], [True]),
    *([3], [3.0], [1.0] * 17, [[1.0]], [1.0, 2.0, None], {}, {"radius": True}, {"radius": 0.5, "relative": 0.5}),
    *(np.float64(1), np.array([1e-60, 0, 0], complex).tobytes(), np.array([math.nan, 0, 0], complex).tobytes()),
]


def requests(media_type, shape=(3,)):
    rng = np.random.default_rng(0)
    plain = [
        {
            "user": f"u{k}", "file": f"f{k % 3}", "layers": 1 + k % 2, "csi": rng.normal(size=(*shape, 2)) @ [1, 1j],
            "error": {"radius": 0.5 + k % 2}, "measured_s": 0.1 * k, "noise_w": 1.0, "leak_bps": "auto", "priority": k,
            "layer_rates_bps": [1e5, 2e5], "buffer_s": [0.5 * k, k][: 1 + k % 2], "buffer_limit_s": 8,
            "segment_s": None,
        }
        for k in range(columns.LEAST_DOCUMENTS)
    ]  # fmt: skip
    assert set(plain[0]) == set(Request.model_fields), "may a new field be checked by its extremes?"
    return wire.decode(wire.encode(plain, media_type), media_type)


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            yield from places(value[key], (*path, key))


def outcome(documents):
    try:
        return repr(Slot.from_dict({"requests": documents}).to_dict())
    except InvalidInput as error:
        return str(error)


def one_by_one(documents, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(columns, "LEAST_DOCUMENTS", math.inf)
        return outcome(documents)


@pytest.mark.parametrize("shape", [(3,), (2, 3)])
@pytest.mark.parametrize("media_type", [wire.JSON, wire.MSGPACK])
def test_usual_requests_are_read_by_columns(media_type, shape, monkeypatch):
    documents = requests(media_type, shape)
    read = columns.by_columns(Request, documents, 100, ("user", "file"))
    assert all(type(each) is Request and each.csi.flags.writeable and each.csi.flags.c_contiguous for each in read)
    assert read[2].buffer_s is not documents[2]["buffer_s"]
    assert outcome(documents) == one_by_one(documents, monkeypatch)


@pytest.mark.parametrize("media_type", [wire.JSON, wire.MSGPACK])
def test_any_odd_value_has_the_same_outcome(media_type, monkeypatch):
    good, rng = requests(media_type), np.random.default_rng(0)
    for *path, last in list(places(good[5]))[1:]:
        for odd in [*ODD, "misspelt", "left out"] if media_type == wire.MSGPACK or "csi" in (*path, last) else []:
            documents, position = list(good), rng.choice([1, 5, 5, 5, 15])
            holder = documents[position] = copy.deepcopy(good[position])
            for key in path:
                holder = holder[key]
            if isinstance(odd, str) and odd in ("misspelt", "left out"):
                value = holder.pop(last)
                if odd == "misspelt" and isinstance(holder, dict):
                    holder["other"] = value
            else:
                holder[last] = odd
            assert outcome(documents) == one_by_one(documents, monkeypatch), (path, last, odd)


@pytest.mark.parametrize("odd", [{"radius": 1.0}, {"radius": 1}, {"radius": True}, {"relative": 1.0}, [1.0], 1.0, None])
def test_one_error_stands_for_all_only_if_they_are_spelt_alike(odd, monkeypatch):
    documents = [each | {"error": {"radius": 1.0}} for each in requests(wire.JSON)]
    documents[5]["error"] = odd
    assert outcome(documents) == one_by_one(documents, monkeypatch)
