import tomllib

from rr_cli.demo import schedule
from rr_server.alerting.rules import DEFAULT_RULES


def test_the_schedule_repeats():
    assert schedule.phase_at(0) == schedule.phase_at(schedule.CYCLE_S + 1) == schedule.CLEAN
    assert schedule.phase_at(schedule.CYCLE_S + 67).frozen


def test_each_fault_of_the_sound_lasts_until_its_alert_fires_and_has_time_to_resolve():
    rules = tomllib.loads(schedule.SERVER_CONFIG)["rules"]
    phases = [schedule.phase_at(time_s) for time_s in range(round(schedule.CYCLE_S))]
    late_ms, detection_s = DEFAULT_RULES["audio_late"].above, 8
    for rule, faulty in (
        ("audio_lost", [phase.muted for phase in phases]),
        ("audio_late", [1000 * phase.sound_delay_s > late_ms for phase in phases]),
    ):
        assert sum(faulty) > detection_s + rules[rule]["for_s"]
        end_s = faulty.index(True) + sum(faulty)
        recovery_s = detection_s + DEFAULT_RULES[rule].clear_for_s
        assert schedule.phase_at(end_s + recovery_s) == schedule.phase_at(end_s)
