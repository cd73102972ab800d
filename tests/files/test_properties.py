import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mdfs_admm._edges.files import load, read

from .support import assert_same, mat5, saved

DIALECTS = [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), (" ", "."), ("   ", ".")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
PREAMBLES = [
    [],
    ["Messung für Kanal A am Prüfstand 7", ""],
    ["# fs = 1000, gain 2.5"],
    ["% one", "", "! two"],
]
LITERALS = ["{}{}{}j", "{}{}{}i", "({}{}{}j)", "{} {} {}i", "({} {} {}j)", "[{}{}{}j]"]


@st.composite
def tables(draw):
    """A file's text, the `columns` that it needs, and the array that it means."""
    form = draw(st.sampled_from(["real", "literal", "iq"]))
    height, width = draw(st.integers(3, 10)), draw(st.sampled_from([1, 1, 2, 3]))
    real, imaginary = draw(arrays(float, (2, height, width), elements=st.floats(-1e30, 1e30)))
    values = real if form == "real" else real + 1j * imaginary
    separator, decimal = draw(st.sampled_from(DIALECTS))
    digits, literal = draw(st.sampled_from(["{!r}", "{:.17e}", "{:.17E}"])), draw(st.sampled_from(LITERALS))
    timed, named = draw(st.booleans()), draw(st.booleans())
    # The outer rows stay whole, because empty margins are layout.
    values[1:-1][draw(arrays(bool, (height - 2, width)))] = np.nan
    has_empty_cells = separator.strip(" ") and (timed or width > 1 or form == "iq")
    missing = draw(st.sampled_from(["NaN", "nan", "NA", *[""] * bool(has_empty_cells)]))

    def spell(number):
        return digits.format(float(number)).replace(".", decimal)

    def cells(value):
        if np.isnan(value):
            return [missing] * (2 if form == "iq" else 1)
        if form == "literal":
            return [literal.format(spell(value.real), "-+"[int(value.imag >= 0)], spell(abs(value.imag)))]
        return [spell(value.real), spell(value.imag)] if form == "iq" else [spell(value)]

    names = [f"{stem}{at}" for at in range(width) for stem in (["re", "im"] if form == "iq" else ["ch"])]
    rows = [["time"] * timed + names] * named
    for at, row in enumerate(values):
        if not (timed and at > 1 and np.isnan(row).all() and draw(st.booleans())):
            rows.append([spell(5 + at / 8)] * timed + [cell for value in row for cell in cells(value)])
    lines = [separator.join(row) for row in rows]
    if len(names) > 1 or timed:
        lines.insert(draw(st.integers(0, len(lines))), "")
    lines = draw(st.sampled_from(PREAMBLES)) + lines + [""] * draw(st.integers(0, 2))
    words = ["time"] * (timed and not named)
    if not named or (form == "real" and width == 2):
        words.append("iq" if form == "iq" else "grid")
    if decimal == "," and len(names) == 1 and not timed:
        words.append("decimal-comma")
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    return text, ",".join(words) or None, values.ravel() if width == 1 else values


@settings(max_examples=300)
@given(tables(), st.sampled_from(ENCODINGS))
def test_what_is_written_reads_back(write, table, encoding):
    text, columns, expected = table
    assert_same(load(write(text.encode(encoding)), columns=columns), expected)
    assert_same(read(write(text), columns=columns).y, expected)


def assert_array_or_clear_error(path, **options):
    try:
        reading = read(path, **options)
    except ValueError as error:
        line = str(error)
    else:
        line = reading.description
        assert reading.y.size > 0
        assert reading.y.dtype.name in ("bool", "float32", "float64", "complex64", "complex128")
    # Only the readers' own messages start with the file's name.
    assert line.startswith(f"{path}: ")
    assert line.isprintable()


MAT_HEADER = b"MATLAB".ljust(124)
SIGNATURES = [
    b"",
    b"\x93NUMPY\x01\x00",
    b"PK\x03\x04",
    MAT_HEADER + b"\0\1IM",
    MAT_HEADER + b"\0\2IM",
    b"\xff\xfe",
    b"\x1f\x8b\x08",
    b"RIFF\0\0\0\0WAVE",
    b"CDF\1",
    b"\x89HDF\r\n\x1a\n",
    b"# Hz S RI\n",
]


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".cf32", ".cs16", ".csv", ".s1p", ".cu8", ".xlsx", ""])
@settings(max_examples=50)
@given(signature=st.sampled_from(SIGNATURES), content=st.binary(max_size=200))
def test_arbitrary_bytes(write, suffix, signature, content):
    assert_array_or_clear_error(write(signature + content, "arbitrary" + suffix))


PIECES = [
    *'0123,;\t .-+ij()[]"#:',
    *["", "1", "2.5", "1e999", "nan", "true", "1+2j", "time", "I", "Q", "n", "END", "2024-01-02", "12:30", "1 May 24"],
]
CELLS = st.lists(st.sampled_from(PIECES), max_size=2).map("".join) | st.integers(-2, 9).map(str)
WORDS = ["iq", "grid", "time", "index,iq", "label", "no-time", "keep-empty", "skip-empty", "decimal-comma"]
WORDS += ["uneven", "heading"]


@settings(max_examples=400)
@given(
    st.integers(1, 4).flatmap(lambda width: st.lists(st.lists(CELLS, min_size=width, max_size=width), max_size=5)),
    st.sampled_from(",;\t "),
    st.none() | st.sampled_from(WORDS),
    st.sampled_from([None, None, None, "I"]),
)
def test_text_that_is_almost_a_table(write, rows, separator, columns, variable):
    text = "\n".join(separator.join(row) for row in rows)
    assert_array_or_clear_error(write(text), columns=columns, variable=variable)


GRID = np.arange(6).reshape(2, 3) * (1 + 2j)
SOUND = {
    "a.npy": saved(np.save, GRID),
    "a.npz": saved(np.savez_compressed, y=GRID),
    "v6.mat": mat5({"y": GRID, "note": "text"}),
    "v7.mat": mat5({"y": GRID}, compressed=True),
    "nested.mat": mat5({"rec": {"fs": 10.0, "runs": np.array([GRID, "text"], object)}}),
    "sparse.mat": mat5({"y": scipy.sparse.csc_matrix(GRID)}),
}


@pytest.mark.long
@pytest.mark.parametrize("name", SOUND)
@given(changes=st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=4))
def test_damaged_files(write, name, changes):
    content = bytearray(SOUND[name])
    for at, byte in changes:
        content[-1 - at % len(content)] = byte
    assert_array_or_clear_error(write(bytes(content), name))
