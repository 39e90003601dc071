"""A `Simulation` whose agents send recorded batches, so that a session can join a recorded run."""

from collections import deque

from rrvqm.wire.codec import decode_from_agent
from tests.support.impairments import frames_of
from tests.support.simulation import SimulatedAgent, Simulation
from tests.support.video import pictures


class _RecordedAgent(SimulatedAgent):
    """Sends the next of its encoded `batches` at each tick, whatever the server tells it."""

    def __init__(self, batches, like):
        super().__init__(like.frames, like.tap, 0.0)
        self._batches = deque(map(decode_from_agent, batches))

    def make_batch(self, now_s, codec):
        self.outbox.add(self._batches.popleft())
        self.ended = not self._batches


class Replay(Simulation):
    """Takes the batches of a simulation that began at 0 s, on progressive video of this `spec`."""

    def __init__(self, spec, source_batches, receiver_batches):
        video = spec.format
        first_frame = frames_of(pictures(1, video.width, video.height), video.fps)
        super().__init__(first_frame, first_frame, profile=spec.profile, capabilities=())
        self.source = _RecordedAgent(source_batches, self.source)
        self.receiver = _RecordedAgent(receiver_batches, self.receiver)

    def take_over(self, time_s, snapshot, acked):
        """Starts the session at `time_s`, from what another server stored and acknowledged."""
        self.receiver_is_away = True
        self.run(time_s)
        for batch in self.receiver.sent():
            self.receiver.outbox.acknowledge(min(batch.seq, acked))
        self.states.clear()
        self._snapshot = snapshot
        self.reconnect()
        return self
