from rr_agent.agent import LoadShedder


def test_shedding_stops_at_a_lower_backlog_than_it_starts_at():
    shedder = LoadShedder()
    shed = [shedder.should_shed(backlog_s, 100, False) for backlog_s in (1.5, 1.6, 0.6, 0.5, 1.5)]
    assert shed == [False, True, True, False, False]
    assert shedder.shed_slices == 2


def test_the_last_batch_is_never_shed():
    assert not LoadShedder().should_shed(9, 100, is_last_batch=True)


def test_the_warning_is_logged_once_a_minute_and_reported_for_a_minute(caplog):
    shedder = LoadShedder()
    assert shedder.warnings(-1) == ()
    for now_s in (100, 130, 161):
        shedder.should_shed(9, now_s, False)
    assert len(caplog.records) == 2
    assert "cannot keep up" in shedder.warnings(220)[0]
    assert shedder.warnings(221) == ()


def test_an_overload_lasts_until_the_agent_has_been_calm_for_a_while():
    shedder = LoadShedder()
    assert shedder.overloaded_since_s(None, 1.0, 99) is None
    assert shedder.overloaded_since_s(None, 2.0, 100) == 98
    states = [(None, 1.0, 110), (111.0, 0, 112), (None, 0, 115), (None, 0, 116), (90.0, 0, 120)]
    assert [shedder.overloaded_since_s(*state) for state in states] == [98, 98, 98, None, 116]
