from rr_cli.demo import schedule


def test_the_schedule_repeats():
    assert schedule.phase_at(0) == schedule.phase_at(schedule.CYCLE_S + 1) == schedule.CLEAN
    assert schedule.phase_at(schedule.CYCLE_S + 67).frozen
