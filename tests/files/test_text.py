import numpy as np
import pytest

from mdfs_admm import load, read

from .support import assert_same, refusal, saved

NAN = np.nan
IQ = [1.5 + 2j, -3 - 4.25j]
WAVE = np.cos(np.arange(10.0))
SINE = np.sin(0.7 * np.arange(40)).round(5)
SCOPE = [5.0, 4, 2, 0, 1, 2, 0, 1, 2, 0]

READABLE = [
    ("1.5+2i\n-3-4.25i\n", IQ),
    ("1.5 + 2.0i   -3.0 - 4.25i", IQ),
    ("[1.5+2.j   -3. -4.25j]", IQ),
    ("(1.5,2)\n(-3,-4.25)\n", IQ),
    ("1.5+j2\n-3 - j4.25\n", IQ),
    ("1.5+2*I\n(-3+-4.25j)\n", IQ),
    ("1,5+2,0i\n-3,0-4,25i\n", IQ),
    ("1+i\n-2j\n3\nNaN+NaNi\n", [1 + 1j, -2j, 3, NAN]),
    ("1.5D+00\n\u22122\n１．５\n", [1.5, -2, 1.5]),
    ("Q,I\n2,1.5\n-4.25,-3\n", IQ),
    ("# re im\n1.5 2\n-3 -4.25\n", IQ),
    ("% t re im\n0,1.5,2\n1,-3,-4.25\n", IQ),
    ("In-phase (V);Quadrature (V)\n1,5;2\n-3;-4,25\n", IQ),
    ('I,Q\n"1,5",2\n-3,"-4,25"\n', IQ),
    ("I,Q,\n1.5,2,\n\n-3,-4.25,\n,,\n", IQ),
    ("I,Q\r\r\n1.5,2\r\r\n-3,-4.25\r\r\n", IQ),
    ("I,Q,remark\n1.5,2,good\n-3,-4.25,\n", IQ),
    ("3 tones in noise\nfs,1000\n\nTime,Real,Imag\ns,V,V\n0,1.5,2\n1,-3,-4.25\n", IQ),
    ("Time (s)  Re (V)  Im (V)\n0 1.5 2\n1 -3 -4.25\n", IQ),
    ("I,Q\n1,2\n,\n3,\nn/a,NA\n5,6\n", [1 + 2j, NAN, NAN, NAN, 5 + 6j]),
    ("re0,im0,re1,im1\n1,2,3,4\n5,6,7,8\n", [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]),
    ("1+2j,3\n4,5j\n", [[1 + 2j, 3], [4, 5j]]),
    ("Title,,\n,,\n1,,3\n4,5,6\n", [[1, NAN, 3], [4, 5, 6]]),
    ("ch1,ch2,ch3\n1,2,3\n4,5,6\n7,8,9\n", np.arange(1.0, 10).reshape(3, 3)),
    (",0,1,2\n0,1,2,3\n1,4,5,6\n", [[1.0, 2, 3], [4, 5, 6]]),
    ('"","x"\n"1",0.5\n"2",NA\n', [0.5, NAN]),
    ("TRUE,FALSE,TRUE\nFALSE,FALSE,TRUE\n", [[True, False, True], [False, False, True]]),
    ('value\n1\n""\n#N/A\n4\n""\n', [1, NAN, NAN, 4, NAN]),
    ("\n1\n2\n\n\n", [1.0, 2]),
    ("1\n\n2\n\n3\n", [1.0, 2, 3]),
    ("Level (m)\n1,5\n-2,25\n", [1.5, -2.25]),
    ("t,x\n0,1\n0.1,2\n\n0.4,3\n", [1, 2, NAN, NAN, 3]),
    ("x,time\n1,0\n2,0.1\n3,0.3\n", [1, 2, NAN, 3]),
    ("index,time,x\n0,0,1\n1,0.1,2\n2,0.3,3\n", [1, 2, NAN, 3]),
    ("n,x\n3,1\n5,2\n8,3\n", [1, NAN, 2, NAN, NAN, 3]),
    ("time,x\n0,1\n0.33,2\n0.67,3\n1,4\n", [1.0, 2, 3, 4]),
    ("2024-02-28,1\n2024-02-29,2\n2024-03-02,3\n", [1, 2, NAN, 3]),
    ("2024-03-31T01:00+01:00,1\n2024-03-31T03:00+02:00,2\n2024-03-31T02:00Z,3\n", [1.0, 2, 3]),
    ("2024-01-01 23:00 1\n2024-01-02 00:00 2\n2024-01-02 02:00 3\n", [1, 2, NAN, 3]),
    ("Date;Time;x\n31.01.2024;23:00;1,5\n01.02.2024;00:00;2\n", [1.5, 2]),
    ("1/31/24 11:00 PM,1\n2/1/24 12:00 AM,2\n2/1/24 2:00 AM,3\n", [1, 2, NAN, 3]),
    (saved(np.savetxt, np.c_[np.arange(10) / 8, WAVE]), WAVE),
    # Falling times, rows without a time, and midnight.
    ("time,x\n3,1\n1,2\n0,3\n", [3, 2, NAN, 1]),
    (saved(np.savetxt, np.c_[np.arange(10)[::-1] / 8, WAVE]), WAVE[::-1]),
    ("time,x\n0,1\n,2\n2,3\n3,4\n", [1.0, 2, 3, 4]),
    ("time,x\n0,1\n,2\n,3\n3,4\n,5\n,6\n6,7\n", [1.0, 2, 3, 4, 5, 6, 7]),
    ("time,x\n0,1\n1,2\nNaT,9\n4,3\n5,4\n", [1, 2, NAN, NAN, 3, 4]),
    ("time,x\n0,1\n1,2\n2,3\n,6\n", [1.0, 2, 3]),
    ("23:59:58,1\n23:59:59,2\n00:00:01,3\n", [1, 2, NAN, 3]),
    # Months by name, and dates without separators.
    ("date,x\n30 Jan 2024,1\n31 Jan 2024,2\n2 Feb 2024,3\n", [1, 2, NAN, 3]),
    ('Report of 5 May 2024\n"Jan 31, 2024",1\n"February 1, 2024",2\n"Feb. 3rd, 2024",3\n', [1, 2, NAN, 3]),
    ("31-Dec-99 23:00 1\n01-Jan-00 00:00 2\n01-Jan-00 02:00 3\n", [1, 2, NAN, 3]),
    ("Mon Jan  1 12:00:00 2024;1\nMon Jan  1 12:00:01 2024;2\nMon Jan  1 12:00:03 2024;3\n", [1, 2, NAN, 3]),
    ("date,x\n1 May 2024,NaN\n2 May 2024,\n3 May 2024,3\n", [NAN, NAN, 3]),
    ("Nov 2023,1\nDec 2023,2\nJan 2024,3\n", [1.0, 2, 3]),
    ("2023-11,1\n2023-12,2\n2024-02,3\n", [1, 2, NAN, 3]),
    ("date,x\n20240130,1\n20240131,2\n20240202,3\n", [1, 2, NAN, 3]),
    # Totals, failed formulas, and settings beside the data.
    ("1\n2\nTotal 3\n", [1.0, 2]),
    ("t,x\n0,1\n1,2\n,\nSum,3\nStd. dev.,0.7\n", [1.0, 2]),
    ("1\n#DIV/0!\n#VALUE!\n#NULL!\n3\n", [1, NAN, NAN, NAN, 3]),
    ("Length,10,,0,5,\nSource,CH1,,1,4,\n" + "".join(f",,,{at},{at % 3},\n" for at in range(2, 10)), SCOPE),
    (
        '"Length",10,"Points",0,5\n"Gain",1,,1,4\n'
        + "".join(f",,,{at},{at % 3}\n" for at in range(2, 10))
        + "Sum,,,,9",
        SCOPE,
    ),
    ("t,x,,Setting,Value\n0,1,,gain,2\n1,3,,probe,10x\n2,5,,,\n", [1.0, 3, 5]),
    # Words before the rows, and in quotes.
    ("name,x\nleft,1.5\nright,\nA 3,-2\n", [1.5, NAN, -2]),
    ("Run 2\nsite;state;time;x\nA;ok;0;1,5\nA;ok;1;2\nB;ok;3;4\n", [1.5, 2, NAN, 4]),
    ('"I" "Q"\n"a b" 1.5 2\n"c" -3 -4.25\n', IQ),
    ("fs,1000\nMon,1.5\nTue,2\nWed,3\n", [1.5, 2, 3]),
    ('t,"x\n(V)",note\r\n0,1,"a\r\n2,3; ""b"""\r\n1,2,c\r\n', [1.0, 2]),
    ('t,x,note\n0,1,"\n1,2,"\n2,3,ok\n', [1.0, 2, 3]),
    ("x,note\n5,<b>so</b>; so\n2,*ok*\n3,ok\n4,ok\n", [5.0, 2, 3, 4]),
    ("Run of the day 7\n1 2 3 4 5\n", [1.0, 2, 3, 4, 5]),
    # A lone 0 is pandas' heading, unless the samples lead back to it or were not written by pandas.
    ("0\n1.5\n2.0\n", [1.5, 2]),
    ("0\n1.5\n2\n", [0, 1.5, 2]),
    ("level\n0\n1.5\n2.5\n", [0, 1.5, 2.5]),
    ("0\n" + "\n".join(map(str, SINE)), SINE),
    ("0\n" + "\n".join(map(str, SINE[1:])), SINE),
    (saved(np.savetxt, np.c_[np.arange(10), 1j * WAVE]), 1j * WAVE),
]


@pytest.mark.parametrize(("text", "expected"), READABLE)
def test_text_with_one_reading(write, text, expected):
    assert_same(load(write(text)), expected)


AMBIGUOUS = [
    ("1,2\n3,4\n", {"iq": [1 + 2j, 3 + 4j], "grid": [[1.0, 2], [3, 4]], "time": [2.0, 4]}),
    ("1,5\n-2,25\n", {"decimal-comma": [1.5, -2.25]}),
    ("1,5\n2\n", {"decimal-comma": [1.5, 2]}),
    ("1,250\t2,500\t3\n", {"decimal-comma": [1.25, 2.5, 3]}),
    ("# time series\n1 2\n0 4\n", {"iq": [1 + 2j, 4j]}),
    ("gain,phase\n1,2\n3,4\n", {"grid": [[1.0, 2], [3, 4]]}),
    (
        "0,1,2\n1,5,3\n2,4,4\n",
        {
            "time,iq": [1 + 2j, 5 + 3j, 4 + 4j],
            "time,grid": [[1.0, 2], [5, 3], [4, 4]],
            "grid": [[0.0, 1, 2], [1, 5, 3], [2, 4, 4]],
        },
    ),
    ("1\n2\n\n4\n", {"keep-empty": [1, 2, NAN, 4], "skip-empty": [1.0, 2, 4]}),
    ("I,Q\n1,2\n# 3,4\n5,6\n", {"keep-empty": [1 + 2j, NAN, 5 + 6j], "skip-empty": [1 + 2j, 5 + 6j]}),
    ("time,x\n0,1\n2,2\n5,3\n10,4\n12,5\n", {"label": [1.0, 2, 3, 4, 5]}),
    ("01/01/24,1\n02/01/24,2\n04/01/24,3\n", {"day-first": [1, 2, NAN, 3], "month-first": [1, 2, NAN, 3]}),
    ("0,1,2\n0.5,0.1,0.7\n", {"heading": [0.5, 0.1, 0.7], "no-heading": [[0, 1, 2], [0.5, 0.1, 0.7]]}),
    ("Jun-99,1\nAug-99,2\n", {"label": [1.0, 2]}),
    ("date,x\nOkt 23,1\nDez 23,2\n", {"label": [1.0, 2]}),
    ("time,x\n0,1\n2,2\n5,3\n", {"index": [1, NAN, 2, NAN, NAN, 3]}),
]


@pytest.mark.parametrize(("text", "readings"), AMBIGUOUS)
def test_the_message_offers_the_words_that_decide(write, text, readings):
    path = write(text)
    message = refusal(path)
    for columns, expected in readings.items():
        assert f'columns="{columns}"' in message
        assert_same(load(path, columns=columns), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n2.o\n3\n", "'2.o' on line 2"),
        ("1.o\n2\n3\n", "'1.o' on line 1"),
        ("x\nabout 1.5\n2\n", "line 2"),
        ("o.5,1,2\n3,4,5\n", "line 1"),
        (",,about 0.1,1.5\n,,0.2,2.5\n", "line 1"),
        ("name,x\na,1\nb,oops\nc,3\n", "line 3"),
        ("time,0,1,2\nx,5,6,4\n", "start with words"),
        ("1\nerror\n3\n", "line 2"),
        ("1\nTotal 3\n2\n", "line 2"),
        ("1\n(2)\n3\n", "line 2"),
        ("1_000\n2\n", "line 1"),
        ("1 2 3\n4 5\n", "line 2 has 2 cell(s)"),
        ("1,5;2.5;3\n", "one decimal mark"),
        ("0,1,2\n0.5,0.1,0.7\n", "column numbers"),
        ("time,x\n0,1\n1,2\n1,3\n", "line 4 does not rise"),
        ("time,x\n0,1\n2,2\n1,3\n", "line 4 does not rise"),
        ("time,x\n0,1\n1.o,2\n2,3\n", "line 3 is not a time"),
        ("time,x\n0,1\n,2\n,3\n1,4\n5,5\n", "2 rows have none"),
        ("time,x\n0,1\n1,2\n2.4,3\n3.4,4\n", "even spacing"),
        ("n,x\n0,1\n1,2\n1e15,3\n", "line 4 leaves a gap"),
        ("01/01/2024,1\n02/01/2024,2\n", "day or the month"),
        ("# name: a\n# type: matrix\n# ndims: 3\n 1 1 2\n 1\n 2\n", "Octave"),
        ("time,x\n", "no line that starts with a number"),
        ("1\n2\n".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_faults_are_named(write, text, cause):
    assert cause in refusal(write(text))


@pytest.mark.parametrize(("shape", "size"), [(None, 3), (3, 3), ((2, 2), 4), ((-1, 2), 4), ((-1, 3), 3)])
def test_a_grid_says_whether_a_lone_zero_is_a_sample(write, shape, size):
    assert load(write("0\n0.5\n1.5\n2.5\n"), shape=shape).size == size


def test_named_columns_are_variables(write):
    path = write("time,y_re,y_im,mask\n0,1,2,true\n1,3,4,false\n")
    assert "'y', 'mask'; choose one with variable" in refusal(path)
    assert_same(load(path, "y"), [1 + 2j, 3 + 4j])
    assert_same(load(path, "y_im"), [2.0, 4.0])
    assert_same(load(path, "mask"), [True, False])
    assert "no column 'z'" in refusal(path, "z")


def test_columns_keep_their_numbers_after_words(write):
    assert_same(load(write("a,1,2\nb,5,3\n"), "2"), [1.0, 5])


def test_empty_rows_cannot_claim_a_huge_grid(write):
    assert "limit" in refusal(write("1," * 20_000 + "1" + "\n" * 20_000), columns="keep-empty")


def test_words_overrule_the_heading(write):
    path = write("# sample data\n5 2\n3 4\n4 1\n")
    assert 'columns="no-time,iq"' in refusal(path, columns="iq")
    assert_same(load(path, columns="no-time,iq"), [5 + 2j, 3 + 4j, 4 + 1j])


@pytest.mark.parametrize("columns", ["", "complex", "iq,grid", "time,index", 2])
def test_unknown_words_are_refused(write, columns):
    assert "iq or grid" in refusal(write("1\n"), columns=columns)


def test_the_description_says_what_was_decided(write):
    path = write("Run 7\ntime;I;Q\n0;1,5;2\n0,5;3;4\n1,5;5;6\n")
    assert read(path).description == (
        f"{path}: 4 complex128 values, 1 missing (text with semicolons, decimal commas, data from line 3, "
        "'time' column from '0' in steps of 0.5, taken as seconds, columns 'I' and 'Q' as I and Q, "
        "1 absent row(s) as missing); frequencies in Hz"
    )
