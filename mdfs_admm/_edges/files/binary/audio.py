"""WAV and FLAC, through soundfile. Integers are scaled so that full scale is 1."""

from pathlib import Path
from typing import IO

from ..arrays import check_size
from ..messages import BadFile, damage_reported, library
from ..reading import Reading, with_channels
from ..request import ReadRequest, window_note
from ..units import HERTZ, AxisPlaces

# A program that writes to a pipe cannot know the length, and claims about 2 or 4 GiB.
_UNKNOWN_LENGTHS = (range(2**31 - 2**16, 2**31 + 2**16), range(2**32 - 2**16, 2**32))


def read(file: Path, request: ReadRequest) -> Reading:
    soundfile = library("soundfile", "audio")
    with file.open("rb") as stream, damage_reported("sound"):
        _check_length(stream, file.stat().st_size)
        try:
            sound = soundfile.SoundFile(stream)
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string) from None
        with sound:
            rate, window = float(sound.samplerate), request.window(sound.frames, sound.samplerate, seeks=True)
            count = window.stop - window.start
            check_size([count, sound.channels])
            if window.start:
                sound.seek(window.start)
            array = sound.read(count, "float32" if sound.subtype == "FLOAT" else "float64", always_2d=True)
            if len(array) < count:
                raise ValueError(f"{len(array)} of {count} samples")
            notes = [f"{sound.format} {sound.subtype} at {rate:.9g} Hz", *window_note(window, sound.frames)]
    return with_channels(Reading(array, notes, {0: AxisPlaces(HERTZ, rate)}, window=window), request)


def _check_length(stream: IO[bytes], size: int) -> None:
    """libsndfile reads what is left of a WAV file without a word."""
    header = stream.read(28)
    stream.seek(0)
    if header.startswith(b"fLaC"):
        return
    field = header[20:28] if header.startswith(b"RF64") else header[4:8]
    claimed = int.from_bytes(field, "big" if header.startswith(b"RIFX") else "little")
    # The claim leaves out the first 8 bytes. Some writers count them, or a pad byte that they never write.
    if claimed + 8 > size + 1 and claimed != size and not any(claimed in lengths for lengths in _UNKNOWN_LENGTHS):
        raise BadFile(f"this WAV file is cut short: it has {size} of {claimed + 8} bytes")
