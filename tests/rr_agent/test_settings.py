import pytest

from rr_agent.settings import LABEL
from rrvqm.errors import SettingError
from rrvqm.options import Given
from tests.support.head_end import agent_settings


def parse_labels(pairs):
    return Given({"label": pairs}).get(LABEL)


def test_a_label_is_split_at_its_first_equals_sign_and_trimmed():
    labels = parse_labels(["region = north", "site=Köln Süd", "path=a=b"])

    assert labels == {"region": "north", "site": "Köln Süd", "path": "a=b"}


def test_several_labels_in_one_value_are_warned_of(caplog):
    assert parse_labels(["region=north,tier=gold"]) == {"region": "north,tier=gold"}
    assert "repeat --label" in caplog.text


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["north"], "must be KEY=VALUE.* not 'north'"),
        (["region=north", "region=south"], "region is given twice"),
        (["Region=north"], "small letters.* not 'Region'"),
        (["region="], "needs a value of 1 to 64"),
        (["region=" + "n" * 65], "needs a value of 1 to 64"),
        (["region=a\nb"], "on one line"),
        (["channel=news"], "cannot be called channel"),
        ([f"key{number}=1" for number in range(9)], "at most 8 labels, not 9"),
    ],
)
def test_a_bad_label_is_explained(texts, message):
    with pytest.raises(SettingError, match=f"^--label.*{message}"):
        parse_labels(texts)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"buffer": "9.9"}, "--buffer must be from 10 to 3600 seconds"),
        ({"buffer": "3601"}, "--buffer must be from 10 to 3600 seconds"),
        ({"buffer": "long"}, "--buffer must be from 10 to 3600 seconds"),
        ({"hold_memory": "15"}, "--hold-memory must be at least 16 MB"),
        ({"hold_memory": "1.5"}, "--hold-memory must be a whole number"),
        ({"scoring": "here"}, "--scoring must be one of 'server', 'receiver'"),
        ({"upstream": "leeds"}, "--upstream leeds makes a loop"),
        ({"input_ca_file": "absent.pem"}, "--input-ca-file absent.pem: No such file"),
        ({"ca_file": "absent.pem"}, "--ca-file needs an https:// or wss:// --server"),
    ],
)
def test_a_bad_value_is_named_by_its_flag(values, message):
    with pytest.raises(SettingError, match=f"^{message}"):
        agent_settings("a.ts", receiver="leeds", **values)
