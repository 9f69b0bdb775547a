"""`deliver_many` gives what `deliver` gives, wherever the slots are solved."""

import pytest

from veilcast import InvalidInput, deliver, deliver_many
from veilcast.delivery import many
from veilcast.emulator import paper_case

CASE = paper_case(3, users=2)


@pytest.mark.parametrize("worth_processes_s", [0.0, float("inf")], ids=["other processes", "this process"])
def test_answers_come_in_order_and_equal_those_of_deliver(worth_processes_s, monkeypatch):
    monkeypatch.setattr(many, "WORTH_PROCESSES_S", worth_processes_s)
    slots = list(CASE.slots(9))
    answers = deliver_many(CASE.network, (slot.to_dict() for slot in slots), CASE.placement, processes=2, progress=True)
    expected = [deliver(CASE.network, slot, CASE.placement) for slot in slots]
    assert [answer.power_w for answer in answers] == pytest.approx([answer.power_w for answer in expected], rel=5e-3)
    assert len({answer.power_w for answer in answers}) > 5


def test_no_slots_give_no_answers():
    assert deliver_many(CASE.network, []) == []


@pytest.mark.parametrize(
    ("slots", "options", "field"),
    [
        ([CASE.slot, {"requests": [{}]}], {}, "slots[1].requests[0].user"),
        (CASE.slot, {}, "slots"),
        ([], {"mode": "quick"}, "mode"),
        ([CASE.slot], {"processes": 0}, "processes"),
    ],
)
def test_bad_input_is_named_before_anything_is_solved(slots, options, field, monkeypatch):
    monkeypatch.setattr(many, "_answers", lambda *_: pytest.fail("solved"))
    with pytest.raises(InvalidInput) as refusal:
        deliver_many(CASE.network, slots, **options)
    assert refusal.value.field == field
