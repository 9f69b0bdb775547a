"""Request traces as people save them."""

import gzip
import re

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
        CLEAN.replace(",", "::"),
        CLEAN.replace(",", "|~|"),
        CLEAN.replace(",", " - "),
        CLEAN.replace(",", "   "),
        "% " + CLEAN,
        "# Format: " + CLEAN + "# exported by anna, Tuesday, by hand\n",
        "#Fields: time user file\n" + CLEAN.partition("\n")[2].replace(",", "\t") + "#Date: 2024-03-31 14:05:00\n",
        "time (us),user,file\n20500000,Zoë,news\n10250000,007,film 1\n",
        "time,user,file\n[ms],,\n20500,Zoë,news\n10250,007,film 1\n",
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
        ("20070613040001", "20070606040001", {}),
        ("13 Jun 2007 06:00:01 GMT+2", "6 Jun 2007 06:00:01 GMT+2", {}),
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


@pytest.mark.parametrize(
    ("date", "time"),
    [
        ("20210305", "2021-03-05 10:00:00.000"),
        ("05/03/2021", "2021-03-05T11:00:00+01:00"),
        ("Friday", "5 March 2021 10:00"),
        ("2021-03-04", "1614938400"),
        ("", "1614938400000"),
        ("20210305", "20210305100000"),
        ("20210305", "10:00"),
        ("20210305", "100000"),
        ("5.3.2021", "10.00.00"),
        ("2021-03-05 00:00:00", "10:00 AM"),
        ("2021-03-05", "11:00:00+01:00"),
        ("2021-03-05", "Mar 5 10:00:00"),
        ("44260", "10:00:00"),
    ],
)
def test_a_date_fills_in_only_what_the_time_lacks(read, date, time):
    assert read(f"user,file,time,date\na,f,{time},{date}\n").times_s.tolist() == [1614938400]


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", "::", "||", " | ", " "])
@pytest.mark.parametrize("above", ["", "# a log\n", "Requests\n", "who_0_what_when\n"])
def test_columns_by_position(read, separator, above):
    content = (above + "b_x_news_20.5\na_x_film_10.25\n").replace("_", separator)
    trace = read(content, columns={"user": 0, "file": 2, "time": 3})
    assert (list(trace), trace.times_s.tolist()) == ([("a", "film"), ("b", "news")], [10.25, 20.5])


def test_web_servers_logs(read):
    w3c = "#Version: 1.0\n#Fields: c-ip cs-uri-stem sc-status\n192.0.2.1 /a.mp4 200\n"
    assert list(read(w3c, columns={"user": "c-ip", "file": "cs-uri-stem"})) == [("192.0.2.1", "/a.mp4")]
    apache = '192.0.2.1 - - [06/Jun/2007:00:00:01 -0400] "GET /a.mp4" 200\n'
    trace = read(apache, columns={"user": 0, "time": 3, "file": 4})
    assert (trace.files, trace.times_s.tolist()) == (["GET /a.mp4"], [1181102401])


def test_a_short_row_between_blanks_is_not_taken_silently(read):
    with pytest.warns(UserWarning, match="line 3 has fewer than 3 cells"):
        read("user file status\na f 200\ng 200\n")


@pytest.mark.parametrize(
    ("content", "given", "requests"),
    [
        ("2,b,g\n1,a,f\n", {}, [("a", "f"), ("b", "g")]),
        ("# time (ms),object id,bytes\n0,A,900\n40,A,70\n", {}, [("ue0", "A"), ("ue1", "A")]),
        ("user,user,file\na,b,f\n", {}, [("a", "f")]),
        ("date,time,user,file\n2024-03-31,50,b,f\n2024-03-31,7,a,f\n", {}, [("a", "f"), ("b", "f")]),
        ("# we log time user file\n1 a f\n", {}, [("a", "f")]),
        ("time,user,file\n01/02/2024,b,f\n02/01/2024,a,f\n", {}, [("a", "f"), ("b", "f")]),
        ("time;user;file\n999;b;f\n1.234;a;f\n", {}, [("a", "f"), ("b", "f")]),
        ("a,film one\n", {"columns": {"user": 0, "file": 1}}, [("a", "film one")]),
    ],
)
def test_a_refusals_advice_works(read, content, given, requests):
    with pytest.raises(InvalidInput) as refusal:
        read(content, **given)
    advice = re.search(r"\w+=(\{.*?\}|'.+?'|True)", refusal.value.cause)[0]
    assert list(read(content, **given, **eval(f"dict({advice})"))) == requests


@pytest.mark.parametrize("name", ["path", "columns", "separator", "encoding", "day_first", "decimal"])
@pytest.mark.parametrize("value", [["user"], 1.5, b"x", {"user": [0]}, {"file": None}, {"user": -1}, {3: "a"}, "\n\0"])
def test_an_argument_of_the_wrong_type_is_refused_by_name(tmp_path, name, value):
    (tmp_path / "trace.csv").write_text(CLEAN, "utf-8")
    with pytest.raises(InvalidInput) as refusal:
        read_trace(**{"path": tmp_path / "trace.csv", name: value})
    assert name in refusal.value.field.replace(str(tmp_path), "")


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
        ("time,user,file\n2024-02-01 10:00,a,f\n10:05,a,f\n", "line 3: the time '10:05'"),
        ("day,time,user,file\nMonday,10:00,a,f\n", "line 2: the date 'Monday' is not a date"),
        ("# we log user file status\na f 200\n", "line 1: is a comment with 5 names"),
        ("#Fields: user file\na f\n#Fields: file user\nf a\n", "line 3: names other fields"),
        ("time,user\n1,a\n", "line 1: names no file column"),
        (b"PK\x03\x04rest", "save the table as CSV"),
    ],
)
def test_doubt_is_refused_with_its_line(read, content, message):
    with pytest.raises(InvalidInput, match=message):
        read(content)


def test_published_campus_trace(shared):
    trace = read_trace(shared / "data" / "campus_video_requests.csv")
    assert (len(trace), len(set(trace.users)), len(set(trace.files))) == (5771, 598, 4513)
