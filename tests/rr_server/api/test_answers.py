import json

import pytest

from rr_server.api.answers import answer, model_of
from rr_server.fields import LAST_TIME_S, moment
from rrvqm.documents import AgentHealth, Event, Score
from rrvqm.wire.messages import Pins


def test_a_schema_has_the_inherited_fields_with_their_docstrings_and_keywords():
    schema = model_of(Score).model_json_schema()
    fields = schema["properties"]

    assert tuple(fields) == Score.__struct_fields__
    assert fields["time"]["format"] == "date-time"
    assert fields["time"]["description"] == "When the receiver got the window's last frame."
    assert fields["profile"]["enum"] == ["exact", "full", "compact"]
    assert "model" in schema["required"] and "cause" not in schema["required"]


def test_a_field_has_its_name_in_json():
    health = AgentHealth(class_="good", reason="", finding="score", since=None)

    assert json.loads(answer(health).body).keys() == model_of(AgentHealth).model_fields.keys()
    assert "class" in model_of(AgentHealth).model_fields


@pytest.mark.parametrize(
    ("unix_s", "text"),
    [
        (60.0, "1970-01-01T00:01:00.000Z"),
        (1e9 + 0.2996, "2001-09-09T01:46:40.300Z"),
        (LAST_TIME_S - 0.001, "9999-12-31T23:59:58.999Z"),
    ],
)
def test_a_time_is_given_to_the_millisecond(unix_s, text):
    event = Event("freeze", moment(unix_s), channel="news", receiver=None)

    assert json.loads(answer({"items": [event]}).body)["items"][0]["start"] == text


def test_pins_that_are_not_set_are_given_as_null():
    assert json.loads(answer(Pins(gain=1.0)).body) == dict.fromkeys(Pins.__struct_fields__) | {
        "gain": 1.0
    }
