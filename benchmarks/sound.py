"""How well sound is measured, and what it costs. Run as `python -m benchmarks.sound [SECTION...]`.

The sections are offsets, faults, healthy, cost and live. All sound is generated.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from msgspec.structs import replace

import rrvqm
from benchmarks.agents import cpu_s
from benchmarks.ladder import print_table
from rrvqm.media import InputOptions, Recording
from rrvqm.sound.envelope import EnvelopeMaker
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import Batch, InputStats
from tests.support import sound
from tests.support.agent_process import AgentProcess
from tests.support.programme import seconds
from tests.support.servers import ServerProcess
from tests.support.sound import CODECS, Heard, between, delayed, muted, stereo, write_with_sound
from tests.support.video import pictures

KINDS = sound.speech, sound.music
CLIP_S = 20
DRIFT_S_PER_S = 0.002


def _chains(clip, samples, late_s):
    """Each receiver's pictures, rate and sound, and the milliseconds that it adds to the offset.

    A dropped frame counts from the score whose window of sound has it in the middle.
    """
    heard = delayed(samples, late_s)
    slowed = heard[:, np.rint(np.arange(heard.shape[1]) * (1 - DRIFT_S_PER_S)).astype(int)]
    return {
        "plain": (clip, 25, heard, lambda _: 0),
        "late start": (clip[67:], 25, between(heard, 2.68, CLIP_S), lambda _: 0),
        "dropped frame": (clip[:200] + clip[201:], 25, heard, lambda at_s: 40 * (at_s > 10.5)),
        "double rate": ([p for p in clip for _ in range(2)], 50, heard, lambda _: 0),
        "drift": (clip, 25, slowed, lambda at_s: 1000 * DRIFT_S_PER_S * at_s),
    }


def offsets(folder):
    """Runs `compare` on each codec, kind of sound and chain, at a random offset within 1 s."""
    rng, clip = np.random.default_rng(0), pictures(25 * CLIP_S, 128, 96)
    errors, scores, events = {}, {}, {}
    for seed, (codec, kind) in enumerate((c, k) for c in CODECS for k in KINDS):
        samples = stereo(kind(CLIP_S, seed))
        sent = write_with_sound(folder / "sent.mov", clip, samples, codec="pcm_s16le")
        path = folder / f"received.{CODECS[codec]}"
        late_s = (-1, 1)[seed] if seed < 2 else rng.uniform(-1, 1)
        for name, (shown, fps, heard, added_ms) in _chains(clip, samples, late_s).items():
            write_with_sound(path, shown, heard, codec=codec, fps=fps)
            true_ms = 1000 * (late_s + sound.decoded_delay_s(path, heard))
            result = rrvqm.compare(sent, path)
            found = [(s.time, s.audio.offset_ms) for s in result.timeline]
            errors.setdefault(name, []).extend(
                abs(ms - true_ms - added_ms(at_s)) for at_s, ms in found if ms is not None
            )
            scores[name] = scores.get(name, 0) + len(found)
            events[name] = events.get(name, 0) + sum("audio" in e.type for e in result.events)
    rows = [
        [
            name,
            scores[name],
            len(off),
            f"{np.mean(np.array(off) <= 20):.1%}",
            f"{np.median(off):.1f}",
            f"{max(off):.1f}",
            events[name],
        ]
        for name, off in errors.items()
    ]
    head = ["Chain", "Scores", "With an offset", "Within 20 ms", "Median ms", "Worst ms", "Events"]
    print_table(head, [list(map(str, row)) for row in rows])


def _hear(folder, sent, received, codec, **options):
    reference = write_with_sound(folder / "sent.mov", None, sent, codec="pcm_s16le", fps=5)
    path = folder / f"received.{CODECS[codec]}"
    return Heard(reference, write_with_sound(path, None, received, codec=codec, fps=5, **options))


def faults(folder):
    """Dropouts of 0.5 to 4 s at random times, and changes of 6 dB, through each codec."""
    rng, changes = np.random.default_rng(1), []
    kinds = {
        "music": sound.music,
        "speech over a noise floor at -65 dB": lambda length_s, seed: (
            sound.speech(length_s, seed) + rng.normal(0, 0.0014, length_s * sound.RATE)
        ),
        "speech with digital silence between its words": sound.speech,
    }
    for name, kind in kinds.items():
        errors, extra = [], 0
        for seed, codec in enumerate(CODECS):
            sent, gain_db = stereo(kind(100, seed)), (-6, 6)[seed % 2]
            received = delayed(sent, rng.uniform(-1, 1)) * 10 ** (gain_db / 20)
            cuts = [(at_s + rng.random(), rng.choice([0.5, 1, 2, 4])) for at_s in range(5, 95, 9)]
            for cut in cuts:
                received = muted(received, *cut)
            heard = _hear(folder, sent, received, codec)
            found = [audio.loudness_change_db for _, audio in heard.windows if audio]
            changes += [abs(change - gain_db) for change in found if change is not None]
            events = list(heard.events)
            for start_s, length_s in cuts:
                own = [e for e in events if e.start < start_s + length_s and e.end > start_s]
                errors.append(abs(own[0].end - own[0].start - length_s) if own else np.inf)
                events = [event for event in events if event not in own[:1]]
            extra += len(events)
        errors = np.array(errors)
        print(
            f"{name}: {np.isfinite(errors).sum()} of {len(errors)} dropouts reported, "
            f"{(errors <= 0.2).sum()} within 0.2 s; {extra} other events"
        )
    within = np.mean(np.array(changes) <= 0.5)
    print(f"6 dB: {within:.1%} of {len(changes)} windows within 0.5 dB; worst {max(changes):.2f}")


def healthy(folder):
    """Half an hour of pauses, tones, loops, speech and music, through three paths."""
    paths = ("aac", 0.0, {}), ("mp2", 0.9, {"rate": 32_000}), ("ac3", -0.6, {"layout": "mono"})
    for seed, (codec, late_s, options) in enumerate(paths):
        sent = sound.programme(1800, seed)
        heard = _hear(folder, sent, delayed(sent, late_s), codec, **options)
        wrong = sum(abs(offset_ms - 1000 * late_s) > 45 for offset_ms in heard.offsets_ms)
        print(
            f"{codec} {options}: {len(heard.events)} receiver events; {len(heard.offsets_ms)} of "
            f"{len(heard.windows)} windows have an offset, and {wrong} are out by over 45 ms"
        )


def _read(path, audio):
    """The CPU seconds that reading a file takes, and the bytes that its sound adds to batches."""
    maker, size, start_s = EnvelopeMaker(), 0, time.process_time()
    with Recording(str(path), InputOptions(audio=audio)) as recording:
        for number, frame in enumerate(recording.frames()):
            maker.push(frame, frame.time_s)
            if number % 5 == 0:
                stats = InputStats() if number % 25 == 0 else None
                plain = Batch(1, 0.0, stats=stats)
                stats = stats and replace(stats, audio=recording.stats().audio)
                size += len(encode(replace(plain, sound=maker.take(), stats=stats)))
                size -= len(encode(plain))
    return time.process_time() - start_s, size


def cost(folder, length_s=60):
    """Reads each file flat out with its sound and without it."""
    rows = []
    for channels in 2, 6:
        samples = np.vstack([sound.music(length_s, seed) for seed in range(channels)])
        for codec in (name for name in CODECS if channels == 2 or name != "mp2"):
            path = write_with_sound(folder / f"a.{CODECS[codec]}", None, samples, codec=codec)
            (with_s, size), (without_s, _) = _read(path, "auto"), _read(path, "off")
            share = f"{(with_s - without_s) / length_s:.2%}"
            rows.append([codec, str(channels), share, f"{8 * size / length_s / 1000:.1f}"])
    print_table(["Codec", "Channels", "Of a core", "kb/s"], rows)


def live(folder, length_s=70, step_s=40):
    """Real `compact` agents on 5.1 AAC, beside a pair with `--audio off`. The offset steps once."""
    clip = pictures(25 * length_s, 352, 288)
    samples = np.vstack([sound.speech(length_s, 0)] * 3 + [sound.music(length_s) / 4] * 3)
    sent = write_with_sound(folder / "sent.ts", clip, samples)
    stepped = sound.spliced(samples, delayed(samples, 0.5), step_s)
    received = write_with_sound(folder / "received.ts", clip, stepped)
    with ExitStack() as stack:
        server, agents = stack.enter_context(ServerProcess(folder)), {}
        for audio in "auto", "off":
            ends = (sent, None, "--profile", "compact"), (received, "tv")
            for path, *flags in ends:
                agent = AgentProcess(path, server.url, audio, *flags, "--audio", audio)
                agents[audio, flags[0] or "source"] = stack.enter_context(agent).wait_connected()

        def totals():
            channels = {name: server.get(f"/v1/channels/{name}") for name in ("auto", "off")}
            links = {(name, "source"): one["source"] for name, one in channels.items()}
            links |= {(name, "tv"): one["receivers"][0] for name, one in channels.items()}
            spent = {key: cpu_s(agent.process.pid) for key, agent in agents.items()}
            return {key: np.array([spent[key], links[key]["link"]["bytes"]]) for key in agents}

        time.sleep(10)
        before = totals()
        time.sleep(span_s := step_s - 20)
        after, followed_s = totals(), None
        while followed_s is None:
            time.sleep(0.1)
            score = server.receiver("auto", "tv")["score"]
            if (score["audio"]["offset_ms"] or 0) > 450:
                start_s = seconds(score["time"]) - score["source_frames"][1] / 25
                followed_s = time.time() - start_s - step_s
    rows = []
    for key in agents:
        share, byte_rate = (after[key] - before[key]) / span_s
        rows.append([f"{key[1]}, --audio {key[0]}", f"{share:.1%}", f"{byte_rate / 125:.1f}"])
    print_table(["Agent", "Of a core", "kb/s"], rows)
    print(f"\nThe API showed a step of 500 ms {followed_s:.1f} s after it.")


def main(*names):
    sections = {one.__name__: one for one in (offsets, faults, healthy, cost, live)}
    for name in names or sections:
        with tempfile.TemporaryDirectory() as folder:
            print(f"\n### {name}\n", flush=True)
            sections[name](Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
