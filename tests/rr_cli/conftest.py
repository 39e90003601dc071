import wave

import pytest

from tests.support.video import pictures, write_clip


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, clip = tmp_path_factory.mktemp("clips"), pictures(100)
    write_clip(folder / "reference.y4m", clip)
    write_clip(folder / "reference.yuv", clip, container="rawvideo")
    write_clip(folder / "late.ts", clip[:1] * 3 + clip[:97], crf=30)
    write_clip(folder / "short.y4m", clip[:3])
    write_clip(folder / "tiny.y4m", pictures(10, 16, 16))
    with wave.open(str(folder / "sound.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    return folder
