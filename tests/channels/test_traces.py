"""Request traces as people save them."""

import gzip

import pytest

from veilcast.channels.traces import read_trace
from veilcast.model import InvalidInput

CLEAN = "time,user,file\n20.5,Zoë,news\n10.25,007,film 1\n"
REQUESTS = [("007", "film 1"), ("Zoë", "news")]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "trace.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(tmp_path / "trace.csv", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Video requests by user\n\n" + CLEAN.replace("\n", ",,\n,,,,\n"),
        "# " + CLEAN + "# end of the export\n",
        CLEAN + "time,user,file\n",
        CLEAN.replace("file\n", "file\n[s],,\n"),
        'Video ID,bytes,"USER",Timestamp (ms)\nnews,1, Zoë ,20500\n"film 1",2,007,"10,250.0"\n',
        'time   user  file\n20.5   Zoë   news\n10.25  007   "film 1"\n',
    ],
)
def test_forms_give_the_same_trace(read, content):
    trace = read(content)
    assert (list(trace), trace.times_s.tolist()) == (REQUESTS, [10.25, 20.5])


def test_code_page_is_never_guessed_silently(read):
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert list(read(CLEAN.encode("cp1252"))) == REQUESTS
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert list(read(b"Caf\xe9\n" + CLEAN.encode())) == REQUESTS
    assert list(read(CLEAN.encode("cp850"), encoding="cp850")) == REQUESTS


@pytest.mark.parametrize(
    ("later", "earlier", "options"),
    [
        ("2007-06-13T04:00:01Z", "2007-06-06T06:00:01+02:00", {}),
        ("13/06/2007 04:00:01", "06/06/2007 04:00:01", {}),
        ("6/13/07 4:00:01 AM", "6/6/07 4:00:01 AM", {}),
        ("13.06.2007 04:00:01", "6.6.2007 04:00:01", {}),
        ("2007/06/13 04:00:01", "2007/06/06 04:00:01", {}),
        ("June 13, 2007 04:00:01", "6 Jun 2007 04:00:01", {}),
        ("[13/Jun/2007:04:00:01 +0000]", "[06/Jun/2007:00:00:01 -0400]", {}),
        ("07/06/2007 04:00:01", "06/06/2007 04:00:01", {"day_first": True}),
        ("1.181.707.201,0", "1.181.102.401,0", {}),
        ("1181707201000", "1181102401000", {}),
        ("1 181 707 201", "1.181102401e9", {}),
    ],
)
def test_time_spellings(read, later, earlier, options):
    trace = read(f"time;user;file\n{later};b;f\n{earlier};a;f\n", **options)
    assert (trace.users, trace.times_s[0]) == (["a", "b"], 1181102401)


def test_day_numbers_keep_their_order_with_a_warning(read):
    with pytest.warns(UserWarning, match="day numbers"):
        assert read("time,user,file\n45372.3857638889,b,f\n45365.5868055556,a,f\n").users == ["a", "b"]


def test_date_and_time_in_two_columns(read):
    assert read("Date,Time,User,File\n2007-06-07,01:00,b,f\n2007-06-06,23:00,a,f\n").users == ["a", "b"]


def test_own_headers_and_no_times(read):
    trace = read("Titel;Nutzer\nf;b\nf;a\n", columns={"user": "Nutzer", "file": "Titel"})
    assert (trace.users, trace.times_s) == (["b", "a"], None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("1,a,b\n", "no header that names a user and a file"),
        ("time,user,file\n", "no requests"),
        ("user,client,file\na,b,c\n", "line 1: 'user' and 'client' could each be the user"),
        ("time,user,file\n1,a,f\n2,a\n", "line 3: the file is empty"),
        ("time,user,file\n1,,\n2,a,f\n", "line 2: the user is empty"),
        ("time,user,file\n1,5,a,f\n", "line 2: has 4 cells under a header of 3"),
        ("time,user,file\n1,a,f\nnan,a,f\n", "line 3: the time 'nan'"),
        ("time,user,file\n01/02/2024,a,f\n", "line 2: the date '01/02/2024' may have the day or the month first"),
        ("time,user,file\n13/02/2024,a,f\n02/13/2024,a,f\n", "line 3: the time '02/13/2024'"),
        ("time,user,file\n2024-02-01 10:00 XYZ,a,f\n", "line 2: the time"),
        ("time;user;file\n999;a;f\n1.234;a;f\n", "line 3: the time '1.234' may be 1.234 or 1234"),
        ("time,user,file\n23:59,a,f\n00:01,a,f\n", "line 3: .* past midnight"),
        (b"PK\x03\x04rest", "save the table as CSV"),
    ],
)
def test_doubt_is_refused_with_its_line(read, content, message):
    with pytest.raises(InvalidInput, match=message):
        read(content)


def test_published_campus_trace(shared):
    trace = read_trace(shared / "data" / "campus_video_requests.csv")
    assert (len(trace), len(set(trace.users)), len(set(trace.files))) == (5771, 598, 4513)
