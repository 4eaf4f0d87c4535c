import gzip
import io
import subprocess
import sys
from xml.etree import ElementTree

import pandas
import pytest
import xmlrepair
from lxml import etree

RECORD = b"<item><name>R&D</name><price>4</price></item>\n"
FEED = b"<list>" + RECORD * 20_000 + b"</list>"


@pytest.fixture
def feed(tmp_path):
    path = tmp_path / "feed.xml.gz"
    path.write_bytes(gzip.compress(FEED))
    return path


def test_element_tree_parses_it(feed, schema):
    with xmlrepair.open(feed, schema) as file:
        assert [name.text for name in ElementTree.parse(file).iter("name")] == ["R&D"] * 20_000
        assert file.edit_count == len(file.edits) == 20_000


def test_lxml_parses_it_whole_and_in_steps(feed, schema):
    assert len(etree.parse(xmlrepair.open(str(feed), schema)).getroot()) == 20_000
    assert sum(1 for _ in etree.iterparse(xmlrepair.open(feed, schema), tag="item")) == 20_000


@pytest.mark.parametrize("parser", ["lxml", "etree"])
def test_pandas_reads_it(feed, schema, parser):
    table = pandas.read_xml(xmlrepair.open(feed, schema), parser=parser)
    assert table["price"].sum() == 80_000 and set(table["name"]) == {"R&D"}


def test_edits_come_before_the_input_has_been_read(schema):
    source, seen = io.BytesIO(FEED), []
    with xmlrepair.open(source, schema, release="record", on_edit=seen.append) as file:
        assert file.read(100).startswith(b"<list><item><name>R&amp;D")
        assert file.edits.popleft().line == 1 and seen[1].line == 2
        assert source.tell() < len(FEED)
    assert not source.closed


def test_a_refusal_comes_through_the_parser_and_stays(schema):
    file = xmlrepair.open(io.BytesIO(FEED), schema, max_edits=3)
    with pytest.raises(xmlrepair.OverBudgetError) as raised:
        etree.parse(file)
    assert raised.value.line == 4
    with pytest.raises(xmlrepair.OverBudgetError):
        file.read()


def test_data_in_place_of_a_file_is_refused():
    with pytest.raises(TypeError, match="repair takes data"):
        xmlrepair.open(b"<a/>")


def test_a_text_file_is_refused():
    with pytest.raises(TypeError, match="binary mode"):
        xmlrepair.open(io.StringIO("<a/>")).read()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_memory_does_not_grow_with_the_input():
    script = """
import re, xmlrepair
class Endless:
    pieces = iter([b"<a>"] + [b"<b>" + b"x" * 200_000 + b"</b>"] * 1000 + [b"</a>", b""])
    def read(self, size): return next(self.pieces)
file = xmlrepair.open(Endless())
length = sum(map(len, iter(lambda: file.read(1 << 16), b"")))
print(length, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    length, peak_kib = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert length > 200_000_000 and peak_kib < 100_000
