"""How the command spells what the library's messages mark as Python."""

from collections.abc import Iterator
from contextlib import contextmanager

from mdfs_admm._core.runtime.marks import spelled

_SAME = (
    "variable columns channels stretch format errors per shape fs snapshot_axis "
    "sensors response response_unit wavelength speed distance band carrier azimuth elevation "
    "order noise decay false_alarm tau tol max_iter time_limit outside floor "
    "harmonics window hop frame_axis frame_rate agility clutter"
)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME.split()} | {
    "intervals": "--band",
    "Phi": "--phi",
    "real": "--real",
    "positions": "the times",
}
_PHRASES = {
    "(f, f)": "F:F",
    "call estimate": "run mdfs-admm estimate",
    "call reconstruct": "run mdfs-admm reconstruct",
    "call read": "pass --fs auto",
    "elevation=None": "--elevation any",
    "intervals=...": "--band",
    "nest them, intervals=[[band, band]]": "join them by commas, --band LOW:HIGH,LOW:HIGH",
    "one entry per axis: (low, high), a list of bands, or None": "one --band per axis: LOW:HIGH, or any",
    "outliers=False": "--keep-outliers",
    "outside=False": "--no-outside",
    "polish=False": "--no-polish",
    "polish=True": "the polish",
    "positions=y.index": "--fs auto",
    "real=False": "--complex",
    "real=True": "--real",
    "tau=tau_for(noise, samples)": "--noise or --tau",
    "the intervals": "--band",
    "use load, and pass the rate as fs": "pass the rate as --fs",
    "use polish=True": "leave out --no-polish",
    "y.real": "its real part",
    ", or list only the combinations that matter with union(...)": "",
    "save its data to a file": "save its data to a file, or pipe them in and give - as FILE",
}


def with_flags(error: BaseException, **flags: str) -> str:
    """The text of an error or a warning. `flags` overrule the usual flag of an argument."""

    def spell(phrase: str) -> str:
        name, _, value = phrase.partition("=")
        flag = (_FLAGS | flags).get(name)
        if phrase in _PHRASES or flag is None:
            return _PHRASES.get(phrase, phrase)
        if name in ("intervals", "clutter", "decay", "positions"):
            return flag
        if name in ("shape", "fs"):
            value = value.strip("([,])").replace(" ", "")
        return " ".join([flag, value.strip("\"'")]).rstrip()

    return spelled(error, spell)


@contextmanager
def for_second_file(prefix: str) -> Iterator[None]:
    """Errors of a file beside FILE name that file's own flags, which start with `prefix`."""
    try:
        yield
    except ValueError as error:
        flags = {name: f"{prefix}-{name}" for name in ("variable", "columns", "format")}
        raise ValueError(with_flags(error, **flags)) from error
