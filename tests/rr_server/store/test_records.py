import msgspec

from rr_server.store.records import Record, decode_record
from rr_server.subject import Subject


def test_the_inhibition_deadlines_keep_their_stored_keys():
    stored = {"excused_until_s": 10.0, "unsettled_until_s": 20.0}
    record = decode_record(msgspec.json.encode(stored), Subject("news"))
    assert record == Record(inhibited_until_s=10.0, source_gap_until_s=20.0)
    assert stored.items() <= msgspec.to_builtins(record).items()
