"""Odd but ordinary text files, and the faults that must not pass."""

import csv
import gzip
import io
import logging
import tarfile
import zipfile

import numpy as np
import pytest

from incspec_dask.errors import InputError
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.text import decoding
from incspec_dask.inputs.text import table as text_table
from incspec_dask.inputs.text.table import TextTable
from tests.edge_feeds import read

pytestmark = pytest.mark.usefixtures("any_block_size")
MANY = "".join(f"{i},{i + 1}\n" for i in range(300))


def pairs(text):
    return [tuple(pair.split(">")) for pair in text.split("|")]


def numbers(path, **options):
    table = TextTable(Source(path.name, str(path)), Reading(ReadOptions(**options)))
    columns = range(table.width)
    return table.names, np.concatenate([c.matrix(columns) for c in table.chunks(columns)])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2", "1>2"),
        ("a,b\n", "a>b"),
        ("a b\nb c\nc d\n", "a>b|b>c|c>d"),
        ("a,b\nc,d\n", "a>b|c>d"),
        ("u,v\nann,bob\n", "ann>bob"),
        ("node1,node2\nann,bob\n", "ann>bob"),
        ("node1,node2\nnode3,node4\n", "node1>node2|node3>node4"),
        ("node0,node1\nnode1,node2\n", "node0>node1|node1>node2"),
        ("time,money\ncat,dog\n", "time>money|cat>dog"),
        ("follower,followee\nann,bob\n", "ann>bob"),
        ("user_1,user_2\nann,bob\n", "ann>bob"),
        ("target,source\n1,2\n", "2>1"),
        ("alpha,beta\n1,2\n2,3\n", "1>2|2>3"),
        ("a,b\nb,1\n1,2\n2,3\n3,4\n", "a>b|b>1|1>2|2>3|3>4"),
        ("ann,1\n2,ann\n3,4\n4,5\n5,6\n", "ann>1|2>ann|3>4|4>5|5>6"),
        ("NA,null\nnan,NA\n?,None\n", "NA>null|nan>NA|?>None"),
        ("NA,1\n1,2\n2,3\n", "NA>1|1>2|2>3"),
        ("007,7\n7.0,1e3\n", "007>7|7.0>1e3"),
        ("0,1\n1,2\n", "0>1|1>2"),
        (",0,1\n0,5,6\n1,6,7\n", "5>6|6>7"),
        (",source,target\n0,5,6\n1,6,7\n", "5>6|6>7"),
        ("id,left_id,other\n1,5,6\n2,6,7\n", "5>6|6>7"),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', "a>b|b>c"),
        ("  1   2\n 10\t 3 \n", "1>2|10>3"),
        ("1 , 2\n3,\t4 \n", "1>2|3>4"),
        ('"a b"  "c  d"\n"c  d" e\n', "a b>c  d|c  d>e"),
        ('" a", "b,""c"""\na,5" disk\n" a",a\n', ' a>b,"c"|a>5" disk| a>a'),
        ("Ann Lee,Bob Ray\nBob Ray,Cy Fox\n", "Ann Lee>Bob Ray|Bob Ray>Cy Fox"),
        ("Node 1,Node 2\nNode 2,Node 3\n", "Node 1>Node 2|Node 2>Node 3"),
        ("Lee, Ann;Ray, Bob\nRay, Bob;Fox, Cy\n", "Lee, Ann>Ray, Bob|Ray, Bob>Fox, Cy"),
        ("Ann Lee\tBob\nBob\tCy Fox\n", "Ann Lee>Bob|Bob>Cy Fox"),
        ("(0,1) (0,2)\n(0,2) (1,2)\n", "(0,1)>(0,2)|(0,2)>(1,2)"),
        ("#py,#go\n# a comment\n#go,c\nc,#py\n", "#py>#go|#go>c|c>#py"),
        ("#py #go\n#go #c\n", "#py>#go|#go>#c"),
        ("1 2\n#2 3\n% it's \"odd\n3 4\n", "1>2|3>4"),
        ("#source,target\n1,2\n", "1>2"),
        ("#source,target\na,b\n", "a>b"),
        ("source,target\n1,2\nsource,target\n2,3\n", "1>2|2>3"),
        ("source,target\na,b\nsource,target\nb,c\n", "a>b|b>c"),
        ("1 2 {}\n2 3 {'weight': 4, 'kind': 'x'}\n", "1>2|2>3"),
        ("1,2,\n2,3\n,,\n3,4,\n", "1>2|2>3|3>4"),
        ("source,target\n1,2,\n2,3,\n", "1>2|2>3"),
        ("source,target,\n1,2\n2,3\n", "1>2|2>3"),
        (",1,2\n,2,3\n", "1>2|2>3"),
        ("sep=;\n1;2\n", "1>2"),
        ("My graph of 2024\n\n1 2\n2 3\n", "1>2|2>3"),
        ("Title,\n,\nsource,target\na,b\n", "a>b"),
        ("Exported,2024-01-05\nBy,Ann\n\nsource,target\na,b\nb,c\n", "a>b|b>c"),
        ('source,target,note\n1,2,"two\n\n# lines"\n2,3,x\n', "1>2|2>3"),
        ("1,2\r\r\n2,3\r3,4\r\n\x1a", "1>2|2>3|3>4"),
    ],
)
def test_odd_files_give_their_edges(write, text, expected):
    assert read(write(text)) == pairs(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n4,5\n", r"line 2: '3' has 1 field"),
        ("1\n2 3\n4 5\n", r"line 1: '1' has 1 field"),
        ("1 2 x\n2 3\n4 5\n", r"line 1: '1 2 x' has 3 fields"),
        ("1 2 3\n2 3\n4 5\n", r"line 1: '1 2 3' has 3 fields"),
        ("# c\n\n1,2\n2,3\n4,5,6\n7,8\n", r"line 5: '4,5,6' has 3 fields"),
        (MANY + "\n# c\n4,\n5,6\n", r"line 303, column 2: the id is missing"),
        (MANY + "7", r"line 301: the last line, '7', .* --last-line drop"),
        ("1 2 1082040961\n2 3 1082040962\n3 4 10820", r"line 3: .* cut off.*--last-line keep"),
        ('1,2\n"3,4\n5,6\n', r"line 2: a quote"),
        ('a,b\n"b"x,c\nc,a\n', r"line 2: a quote"),
        ('a,b\n"b,c\nc",a\nb,a\n', r"line 2, column 1: .* several lines"),
        ('s,t,x\n1,2,"a\nb"\n3,,c\n', r"line 4, column 2 \(t\): the id is missing"),
        ("1 2 5\n2 3 7\n", r"column 3 .* --time 3 or --weight 3"),
        ("(0, 1) (0, 2)\n", r"line 1: .* inside brackets"),
        ("links\n1\n2\n", r"only one column"),
        ("who,whom\na,b\nb,c\nc,a\n", r"line 1: .* --header or --no-header"),
        ("u,v\nx,y\n", r"line 1: .* --header or --no-header"),
        ("a,b\n#b,c\nb,a\n", r"line 2: .* --comment '#' or --comment none"),
        ("target,weight,time\na,1,2024-01-05\n", r"lack the source or the target"),
        ("% bip unweighted\n1 1\n", r"bipartite"),
        ("source,target\n", r"no rows"),
        ("", r"no rows"),
        (MANY + "\0\0\0", r"line 301 has a NUL"),
    ],
)
def test_faults_are_named_with_their_line(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("who,whom\na,b\nb,c\nc,a\n", {"header": True}, "a>b|b>c|c>a"),
        ("who,whom\na,b\nb,c\nc,a\n", {"source": "WHOM", "target": "who"}, "b>a|c>b|a>c"),
        ("source,target\na,b\n", {"header": False}, "source>target|a>b"),
        ("1 2 5\n2 3 7\n", {"time": "none"}, "1>2|2>3"),
        ("1,2\n2,3\n4", {"last_line": "drop"}, "1>2|2>3"),
        ("1,2\n2,3\n", {"last_line": "drop"}, "1>2|2>3"),
        ("9 9 9\n1 2\n", {"skip_rows": 1}, "1>2"),
        ("a:b\nb:c\n", {"delimiter": ":"}, "a>b|b>c"),
        ("a,b\n#b,c\nb,a\n", {"comment": "#"}, "a>b|b>a"),
        ("1,2\n#2,3\n", {"comment": "none"}, "1>2|#2>3"),
    ],
)
def test_each_option_settles_its_question(write, text, options, expected):
    assert read(write(text), **options) == pairs(expected)


def test_a_skipped_title_is_reported(write, caplog):
    read(write("Who wrote to whom\n\n1,2\n2,3\n"))
    assert "line 1 is skipped as a title" in caplog.text


@pytest.mark.parametrize("other", ["Zoe\u0308", "zoë", "Zoë\u00a0"])
def test_ids_that_look_alike_stay_apart_with_a_warning(write, caplog, other):
    assert read(write(f"Zoë,{other}\n")) == [("Zoë", other)]
    assert "look alike" in caplog.text


def test_the_log_says_which_columns_were_taken(write, caplog):
    caplog.set_level(logging.INFO, "incspec")
    read(write("weight,to,from,date\n1,a,b,2024-01-05\n"))
    assert "source is column 3 (from); target is column 2 (to); time is column 4" in caplog.text
    assert "not used: column 1 (weight)" in caplog.text


def test_a_code_page_is_noticed_far_into_a_file(write, caplog, monkeypatch):
    monkeypatch.setattr(text_table, "HEAD_BYTES", 64)
    assert read(write((MANY + "Zoë,Müller\n").encode("cp1252")))[-1] == ("Zoë", "Müller")
    assert "read as cp1252" in caplog.text


@pytest.mark.parametrize(
    ("page", "ids"), [("cp1251", ("Иван", "Пётр")), ("cp932", ("山田", "鈴木"))]
)
def test_other_code_pages_are_not_taken_for_western(write, page, ids):
    path = write(",".join(ids).encode(page))
    with pytest.raises(InputError, match="line 1 .* --encoding"):
        read(path)
    assert read(path, encoding=page) == [ids]


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(write):
    with pytest.raises(InputError, match="line 2 has the byte 0xe9"):
        read(write("Zoë,a\n".encode() + b"Jos\xe9,a\n"))


def test_an_endless_line_is_refused(write, monkeypatch):
    monkeypatch.setattr(decoding, "LONGEST_LINE", 1000)
    with pytest.raises(InputError, match="line 2 is longer than the limit"):
        read(write("1,2\n" + "x" * 5000))


def archive(kind, *names):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w") as file:
            for name in names:
                file.writestr(name, MANY)
    else:
        with tarfile.open(fileobj=buffer, mode="w:bz2") as file:
            file.addfile(tarfile.TarInfo("edges"))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(MANY.encode())[:-40], "cut off"),
        (gzip.compress(MANY.encode())[:-8] + bytes(8), "Cannot read"),
        (archive("zip", "a.csv")[:-30], "Cannot read"),
        (archive("zip", "a.csv", "b.csv"), "holds 2 files"),
        (archive("zip", "[Content_Types].xml"), "spreadsheet"),
        (archive("tar"), "tar archive"),
        (b"PAR1\x15\x04" + bytes(50), "not valid Parquet"),
        ("1,2\n".encode("utf-16")[:-1], "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_and_foreign_files_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write(content))


def test_a_zip_may_hold_a_readme_too(write):
    assert len(read(write(archive("zip", "README.txt", "__MACOSX/._a.csv", "a.csv")))) == 300


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("a;b\n1,5;1.234,5\n2;1.000\n", "ab", [[1.5, 1234.5], [2, 1000]]),
        ("a;b\n4,216;0,418\n", "ab", [[4.216, 0.418]]),
        ('a,b\n"1,234.5",1\n"2,000",+2\n', "ab", [[1234.5, 1], [2000, 2]]),
        ("a;b\n1\u00a0234,5;−1\n", "ab", [[1234.5, -1]]),
        ("1 2,5\n3,5 4,25\n", None, [[1, 2.5], [3.5, 4.25]]),
        ("a\n1,5\n2\n-0,25\n", "a", [[1.5], [2], [-0.25]]),
        ("a\n1\n\n3\n\n\n", "a", [[1], [np.nan], [3]]),
        ("1,,\n1,2,3\n4,5,6\n", None, [[1, np.nan, np.nan], [1, 2, 3], [4, 5, 6]]),
        ("1,5\n2,05\n", None, [[1.5], [2.05]]),
        ("1\n2\n", None, [[1], [2]]),
        ("a,b\n?,NA\n#N/A,1e3\n,-inf\n", "ab", [[np.nan] * 2, [np.nan, 1e3], [np.nan, -np.inf]]),
        ("a,b\nTrue,1\nFalse,2\n", "ab", [[1, 1], [0, 2]]),
        ("# a,b\n1,2\n", "ab", [[1, 2]]),
        ("0,1\n0.5,2.5\n", "01", [[0.5, 2.5]]),
        ("0,1,2,3\n5,6,7,8\n", "0123", [[5, 6, 7, 8]]),
        ("Group,,Other\na,b,c\n1,2,3\n4,5,6\n", "abc", [[1, 2, 3], [4, 5, 6]]),
        ("a,b\nkg,m\n1,2\n3,4\n", "ab", [[1, 2], [3, 4]]),
        ("Station,Oslo\n\na,b\n1,2\n3,4\n", "ab", [[1, 2], [3, 4]]),
    ],
)
def test_numbers_in_local_spellings(write, text, names, expected):
    found_names, found = numbers(write(text))
    assert found_names == (names and list(names))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1,234;1\n5,678;2\n", r"line 2, column 1 \(a\): .* --decimal"),
        ("a;b\n1,5;1\n2,5;2\n3.25;3\n", r"line 4, column 1 \(a\): '3.25' has the decimal mark"),
        ("a,b\n1,2\n3,ca. 4\n5,6\n", r"line 3, column 2 \(b\): 'ca. 4' is not a number"),
        ("1,2,x\n1,2,3\n4,5,6\n", r"line 1"),
    ],
)
def test_doubtful_numbers_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        numbers(write(text))


def test_a_lone_row_of_words_is_the_header_of_an_empty_matrix(write):
    table = TextTable(Source("input", str(write("height,width\n"))), Reading(ReadOptions()))
    assert (table.names, table.is_empty) == (["height", "width"], True)


def test_the_decimal_option_settles_a_comma(write):
    path = write("a;b\n1,234;1\n")
    assert numbers(path, decimal=",")[1][0, 0] == 1.234
    assert numbers(path, decimal=".")[1][0, 0] == 1234


@pytest.mark.parametrize("seed", range(10))
def test_whatever_the_csv_module_writes_is_read_back(write, seed):
    random = np.random.default_rng(seed)
    letters = list("ab1 ,;\t\"'#%é")
    ids = ["x" + "".join(random.choice(letters, random.integers(6))) + "y" for _ in range(30)]
    rows = [tuple(pair) for pair in random.choice(ids, (80, 2)).tolist()]
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if seed % 2 else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=",;\t"[seed % 3], quoting=quoting)
    writer.writerows([("source", "target"), *rows])
    assert read(write(text.getvalue())) == rows
