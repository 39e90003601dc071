import msgspec
import pytest

from rrvqm.parametric.estimate import Estimate

pytestmark = pytest.mark.realtime

CASE = {"codec": "h264", "format": "sd", "motion": "high"}


@pytest.fixture
def ask(shared_server):
    return lambda **query: shared_server.http.get("/v1/estimate", params=query)


def test_the_answer_is_the_librarys(ask):
    answer = ask(**CASE, bitrate="2M").json()
    assert answer["mos"] == pytest.approx(3.96689, abs=1e-5)
    assert list(answer) == [field.name for field in msgspec.structs.fields(Estimate)]


def test_the_bit_rate_for_a_target_gives_it_back(ask):
    needed = ask(**CASE, model="dmos-2009", target_mos=4.2).json()["bitrate_bps"]
    assert ask(**CASE, model="dmos-2009", bitrate=needed).json()["mos"] == pytest.approx(4.2)


def test_outside_the_papers_is_flagged_or_null(ask):
    flagged = ask(codec="h264", format="1280x720", fps=29.97, sad=3, bitrate="3M").json()
    assert flagged["extrapolated"] and "29.97 fps" in flagged["reason"]
    null = ask(codec="h264", format="3840x2160", v4=1, v5=1.5, bitrate="3M").json()
    assert null["vqm"] is None and "3840x2160" in null["reason"]


@pytest.mark.parametrize(
    ("query", "named"),
    [
        (CASE, "bit rate"),
        (CASE | {"bitrate": "2M", "target_mos": 4}, "either"),
        (CASE | {"bitrate": "fast"}, "bitrate"),
        (CASE | {"bitrate": "2M", "sad": 3}, "only one"),
        (CASE | {"bitrate": "2M", "format": "9999x1"}, "format"),
        (CASE | {"bitrate": "2M", "fps": "nan"}, "fps"),
        (CASE | {"target_mos": "nan"}, "MOS"),
        ({"codec": "h264", "format": "sd", "bitrate": "2M"}, "motion"),
        ({"codec": "h264", "format": "sd", "bitrate": "2M", "v4": 1}, "v5"),
    ],
)
def test_a_bad_question_gets_a_problem_that_names_it(ask, query, named):
    answer = ask(**query)
    assert answer.status_code == 422 and named in answer.json()["detail"]
