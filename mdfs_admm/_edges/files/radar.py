"""A radar's settings from a TOML file, whose keys are the arguments of `Fmcw` or of `Ofdm`."""

import codecs
import dataclasses
import tomllib
from pathlib import Path
from typing import Any

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.runtime.marks import unmarkable
from mdfs_admm._estimators.radar.waveforms import Fmcw, Ofdm

from .messages import listed, quoted

_KINDS: dict[str, type[Fmcw] | type[Ofdm]] = {"fmcw": Fmcw, "ofdm": Ofdm}
# Any of these keys may name the kind, which else follows from `slope` or `spacing`.
_KIND_KEYS = ("kind", "type", "waveform")
# A file of more bytes than this is no list of settings.
_LARGEST = 1 << 20


def _settings(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        data = stream.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise ValueError("it is too large for a radar's settings")
    try:
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if is_wide else "utf-8-sig"))
    except (UnicodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"it is not TOML, with lines such as carrier = 77e9: {error}") from None


def _radar(settings: dict[str, Any]) -> Fmcw | Ofdm:
    """The settings may stand under one heading, such as [radar] or [fmcw]."""
    kinds = set()
    if len(settings) == 1 and isinstance(inner := next(iter(settings.values())), dict):
        kinds, settings = {next(iter(settings)).lower()} & set(_KINDS), inner
    kinds |= {str(settings.pop(key)).lower() for key in _KIND_KEYS if key in settings}
    kinds = kinds or {kind for kind, key in (("fmcw", "slope"), ("ofdm", "spacing")) if key in settings}
    if len(kinds) != 1 or (kind := kinds.pop()) not in _KINDS:
        raise ValueError("it must describe one radar: FMCW, with slope and fs, or OFDM, with spacing")
    fields = dataclasses.fields(_KINDS[kind])
    names = [field.name for field in fields]
    if unknown := [key for key in settings if key not in names]:
        raise ValueError(f"{listed([*map(quoted, unknown)])} is no setting; {kind.upper()} takes {', '.join(names)}")
    if missing := [own.name for own in fields if own.default is dataclasses.MISSING and own.name not in settings]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return _KINDS[kind](**settings)


def read_radar(path: Path) -> Fmcw | Ofdm:
    try:
        return _radar(_settings(path))
    except (ValueError, TypeError) as error:
        raise bad_value(unmarkable(f"{path}: {error}")) from error
