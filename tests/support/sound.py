"""Generated sound, and files that have it. Samples are float32 (channels, n) at 48 kHz."""

from fractions import Fraction

import av
import numpy as np

from rr_cli.demo.encoder import video_frame
from rrvqm.media import InputOptions, Recording
from rrvqm.offline.sound import OverallSound, UnalignedSound
from rrvqm.picture import Picture

RATE = 48_000
CODECS = {
    "aac": "ts",
    "mp2": "ts",
    "ac3": "ts",
    "eac3": "ts",
    "libopus": "ts",
    "pcm_s16le": "mov",
}
"""Each encoder, with a container that holds it."""
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1"}


def speech(seconds, seed=0):
    """Syllables with a pitch and two formants, hisses between them, and pauses between phrases."""
    rng, out, at_s = np.random.default_rng([1, seed]), silence(seconds), 0.05
    while at_s < seconds:
        for _ in range(rng.integers(4, 14)):
            if rng.random() < 0.3:
                hiss = np.diff(rng.normal(0, 0.012, int(rng.uniform(0.04, 0.1) * RATE)))
                at_s = _mix_in(out, at_s, hiss * np.hanning(len(hiss)))
            at_s = _mix_in(out, at_s, _vowel(rng)) + rng.choice([0.0, 0.02, 0.08])
        at_s += rng.uniform(0.15, 0.8)
    return out


def _vowel(rng):
    count, pitch_hz = int(rng.uniform(0.08, 0.28) * RATE), rng.uniform(100, 220)
    harmonics_hz = pitch_hz * np.arange(1, 20)
    formants = sum(
        np.exp(-(((harmonics_hz - rng.uniform(*band)) / 250) ** 2))
        for band in ((300, 800), (900, 2300))
    )
    cycle = np.fft.irfft(np.r_[0, formants + 0.03], 512)
    phase = np.cumsum(pitch_hz * np.linspace(1, rng.uniform(0.85, 1.15), count)) / RATE
    wave = np.interp(phase % 1 * 512, np.arange(512), cycle / cycle.std())
    return rng.uniform(0.03, 0.12) * wave * np.hanning(count) ** 0.7


def music(seconds, seed=0, beat_s=0.25):
    """Plucked notes of any pitch and strength on a steady beat, over a drum and a held chord."""
    rng, out = np.random.default_rng([2, seed]), silence(seconds)
    t = np.arange(int(3 * beat_s * RATE)) / RATE
    drum = 0.1 * np.sin(2 * np.pi * 90 * t) * np.exp(-t * 25)
    for beat in range(int(seconds / beat_s) + 1):
        if rng.random() < 0.8:
            pitch_hz = 220 * 2 ** (rng.integers(0, 24) / 12)
            note = sum(np.sin(2 * np.pi * n * pitch_hz * t) / n for n in (1, 2, 3))
            note *= rng.uniform(0.03, 0.15) * np.exp(-t * rng.uniform(6, 14))
            _mix_in(out, beat * beat_s, note * np.minimum(t * 200, 1))
        if beat % 2 == 0:
            _mix_in(out, beat * beat_s, drum)
    return out + sum(tone(seconds, pitch_hz, 0.008) for pitch_hz in (165, 220, 330))


def looped(seconds, bar_s=1.0, seed=0):
    """One bar of music, repeated exactly."""
    return np.resize(music(bar_s, seed), (1, round(seconds * RATE)))


def tone(seconds, pitch_hz=1000, amplitude=0.125):
    t = np.arange(round(seconds * RATE)) / RATE
    return (amplitude * np.sin(2 * np.pi * pitch_hz * t)).astype(np.float32)[None]


def silence(seconds):
    return np.zeros((1, round(seconds * RATE)), np.float32)


def programme(seconds, seed=0):
    """Stereo speech, music, loops, tones and pauses, in a random order."""
    rng, parts = np.random.default_rng([3, seed]), []
    while sum(part.shape[1] for part in parts) < seconds * RATE:
        length_s, own = rng.uniform(3, 20), int(rng.integers(1 << 30))
        left = right = None
        match rng.integers(8):
            case 0:
                left = speech(length_s, own)
            case 1:
                left, right = music(length_s, own), music(length_s, own + 1)
            case 2:
                left = looped(length_s, rng.choice([0.5, 1.0, 2.0, 4.0]), own)
            case 3:
                left = tone(length_s, rng.choice([60, 440, 1000, 10_000]))
            case 4:
                left = silence(length_s / 3)
            case 5:
                left = speech(length_s, own) + 0.3 * looped(length_s, 2.0, own)
            case 6:
                # A line-up signal, whose left channel is interrupted.
                right = tone(length_s)
                left = right * (np.arange(right.shape[1]) % (3 * RATE) > RATE // 2)
            case 7:
                left = tone(length_s) * (np.arange(round(length_s * RATE)) % (2 * RATE) < RATE // 4)
        parts.append(np.vstack([left, left if right is None else right]))
    return np.hstack(parts)[:, : round(seconds * RATE)]


def stereo(samples):
    return np.vstack([samples, samples])


def between(samples, start_s, end_s):
    """A copy of that stretch, which is silent where it lies outside the samples."""
    at = np.arange(round(start_s * RATE), round(end_s * RATE))
    return samples.take(at, axis=1, mode="clip") * ((at >= 0) & (at < samples.shape[1]))


def delayed(samples, late_s):
    return between(samples, -late_s, samples.shape[1] / RATE - late_s)


def muted(samples, start_s, length_s, channels=slice(None)):
    samples = samples.copy()
    samples[channels, round(start_s * RATE) : round((start_s + length_s) * RATE)] = 0
    return samples


def spliced(before, after, at_s):
    return np.hstack([before[:, : round(at_s * RATE)], after[:, round(at_s * RATE) :]])


def _mix_in(out, at_s, wave):
    """Returns the time at which the wave ends."""
    target = out[0, round(at_s * RATE) :][: len(wave)]
    target += wave[: len(target)]
    return at_s + len(wave) / RATE


def write_with_sound(
    path,
    clip,
    *tracks,
    codec="aac",
    rate=RATE,
    layout=None,
    fps=25,
    languages=(),
    dispositions=(),
    dialnorm=-31,
    start_s=0,
    left_out=(0, 0),
    container=None,
    container_options=None,
):
    """Writes Pictures as H.264, with an audio track for each array of samples. Returns the path.

    Without a `clip`, the video is blank. The audio packets in the span `left_out` are not written.
    """
    if clip is None:
        flat = np.full((16, 16), 128, np.uint8)
        clip = [Picture(flat, flat[:8, :8], flat[:8, :8])] * round(tracks[0].shape[1] / RATE * fps)
    fps = Fraction(fps)
    with av.open(str(path), "w", container, container_options=container_options) as output:
        options = {"preset": "ultrafast", "crf": "16", "g": str(round(fps))}
        video = output.add_stream("libx264", rate=fps, options=options)
        video.width, video.height, video.thread_count = clip[0].width, clip[0].height, 1
        streams = []
        for samples in tracks:
            own = layout or _LAYOUTS[len(samples)]
            coding = {"aac_coder": "fast", "dialnorm": str(dialnorm)}
            streams.append(output.add_stream(codec, rate=rate, layout=own, options=coding))
        for stream, disposition in zip(streams, dispositions, strict=False):
            stream.disposition = disposition
        for stream, language in zip(streams, languages, strict=False):
            stream.metadata["language"] = language

        def mux_sound(packets):
            output.mux([p for p in packets if not left_out[0] <= p.pts * p.time_base < left_out[1]])

        for number, picture in enumerate(clip):
            frame = video_frame(picture)
            frame.pts, frame.time_base = number + round(start_s * fps), 1 / fps
            output.mux(video.encode(frame))
            first, end = (round(n / fps * RATE) for n in (number, number + 1))
            for stream, samples in zip(streams, tracks, strict=True):
                if (part := np.ascontiguousarray(samples[:, first:end], np.float32)).size:
                    sound = av.AudioFrame.from_ndarray(part, "fltp", _LAYOUTS[len(part)])
                    sound.sample_rate, sound.time_base = RATE, Fraction(1, RATE)
                    sound.pts = first + round(start_s * RATE)
                    mux_sound(stream.encode(sound))
        output.mux(video.encode(None))
        for stream in streams:
            mux_sound(stream.encode(None))
    return path


def decoded_delay_s(path, samples):
    """How late a file's sound is against its first picture, if it should have been `samples`.

    It comes from the waveform that FFmpeg decodes, and owes nothing to the code under test.
    """
    with av.open(str(path)) as container:
        picture_s = next(container.decode(video=0)).time
    with av.open(str(path)) as container:
        resampler = av.AudioResampler("flt", "mono", RATE)
        frames = [out for frame in container.decode(audio=0) for out in resampler.resample(frame)]
    decoded = np.hstack([frame.to_ndarray()[0] for frame in frames])
    size = 1 << (2 * len(decoded)).bit_length()
    products = np.fft.irfft(np.fft.rfft(decoded, size) * np.fft.rfft(samples[0], size).conj())
    lag = (int(products.argmax()) + size // 2) % size - size // 2
    return lag / RATE + frames[0].time - picture_s


class Heard:
    """The sound of two files whose frames are the same: `windows`, `audio` and both `events`."""

    def __init__(self, reference, processed, audio="auto"):
        sound, overall, self.windows = UnalignedSound(), OverallSound(), []
        """The time and the `Audio` of each window."""

        def note(found):
            overall.add(found)
            self.windows.append((pair[1].time_s, found.audio))

        sound.watch.on_window = note
        options = InputOptions(audio=audio)
        with Recording(str(reference), options) as one, Recording(str(processed), options) as other:
            for pair in zip(one.frames(), other.frames(), strict=False):
                sound.push(*pair)
            self.stats = other.stats()
        self.events, self.source_events = (
            [event for event in events if event.end is not None] for events in sound.finish()
        )
        self.audio = overall.audio

    @property
    def offsets_ms(self):
        found = (audio.offset_ms for _, audio in self.windows if audio)
        return [offset_ms for offset_ms in found if offset_ms is not None]
