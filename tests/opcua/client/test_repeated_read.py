import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from exotherm.opcua.binary import wire
from exotherm.opcua.client import repeated_read
from exotherm.opcua.client.repeated_read import RepeatedRead

HEADER = b"any header"
CODES = {"Good": 0, "BadSensorFailure": ua.StatusCodes.BadSensorFailure}
VALUES = {
    float: st.floats(allow_nan=False),
    bool: st.booleans(),
    int: st.integers(0, 2**32 - 1),
    str: st.sampled_from(["ab", "cd", "é", "longer"]),
}


def answer(results):
    items = (wire.data_value(wire.variant(value), CODES[status]) for value, status in results)
    return HEADER + wire.results(items), len(HEADER)


@given(data=st.data(), kinds=st.lists(st.sampled_from(list(VALUES)), min_size=1, max_size=5))
def test_each_answer_is_read_rightly_whatever_came_before(data, kinds):
    decode, statuses = RepeatedRead(), st.sampled_from(["Good"] * 5 + ["BadSensorFailure"])
    for _ in range(8):
        sent = [(data.draw(VALUES[kind]), data.draw(statuses)) for kind in kinds]
        assert [(got.value, got.status) for got in decode(*answer(sent))] == sent


@pytest.mark.parametrize(
    "second",
    [
        [(1.5, "Good"), ("cd", "Good"), (2.5, "BadSensorFailure")],
        [(1.5, "BadSensorFailure"), ("ab", "Good"), (2.5, "Good")],
        [("text", "Good"), ("ab", "Good"), (2.5, "BadSensorFailure")],
    ],
    ids=["a text", "which value is bad", "a type"],
)
def test_a_change_that_keeps_the_length_is_seen(second):
    first, decode = [(1.5, "Good"), ("ab", "Good"), (2.5, "BadSensorFailure")], RepeatedRead()
    assert len(answer(first)[0]) == len(answer(second)[0])
    assert [decode(*answer(sent)) for sent in (first, second, first)] == [first, second, first]


def test_new_numbers_alone_are_not_decoded_afresh(monkeypatch):
    decode = RepeatedRead()
    first = decode(*answer([(1.5, "Good"), ("ab", "Good"), (False, "Good"), (7, "Good")]))
    monkeypatch.delattr(repeated_read, "read_results")
    second = [(-2.0, "Good"), ("ab", "Good"), (True, "Good"), (8, "Good")]
    assert decode(*answer(second)) == second
    assert first[0].value == 1.5
