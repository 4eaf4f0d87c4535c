"""speed.py COMMAND [SCHEMA FILE]: times `xmlrepair.repair` beside the command and beside lxml's recover mode.

Without a file, it generates 100 MB of records of which 1% are damaged.
"""

import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import xmlrepair
from lxml import etree

DTD = """<!ELEMENT feed (item*)> <!ELEMENT item (name, about, price)> <!ATTLIST item code CDATA #REQUIRED>
<!ELEMENT name (#PCDATA)> <!ELEMENT about (#PCDATA)> <!ELEMENT price (#PCDATA)>"""


def generated(size: int) -> bytes:
    """A feed of about `size` bytes, in which the first of every hundred records has a bare ampersand."""
    about = "A plain description of the item, in about as many words as a catalogue has."
    record = '<item code="c{0}"><name>Item {1} {0}</name><about>{2}</about><price>{0}.50</price></item>\n'
    records = (record.format(n, "and" if n % 100 else "&", about) for n in range(size // 180))
    return f"<feed>\n{''.join(records)}</feed>".encode()


def best(*works: Callable[[], object], number: int = 1) -> list[float]:
    """The seconds that one call of each takes at best. They take turns, so that a busy moment hits them alike."""
    rounds = [[timeit.timeit(work, "import gc; gc.enable()", number=number) for work in works] for _ in range(15)]
    return [min(times) / number for times in zip(*rounds, strict=True)]


def recover(data: bytes) -> bytes:
    """What lxml's users do today."""
    return etree.tostring(etree.fromstring(data, etree.XMLParser(recover=True, huge_tree=True)))


def run(arguments: list[str | Path], output: Path) -> None:
    """Runs the command into a file. `-o` would also wait for the disk."""
    with output.open("wb") as file:
        subprocess.run(arguments, stdout=file, check=True)


def main(command: str, schema_file: Path, large_file: Path, small_schema: Path, folder: Path) -> None:
    """Prints a table."""
    schema, large = xmlrepair.Schema(schema_file), large_file.read_bytes()
    small, for_small = generated(2000), xmlrepair.Schema(small_schema)
    arguments: list[str | Path] = [command, "-q", "--schema", schema_file, large_file]
    ours, theirs, bare = best(
        lambda: xmlrepair.repair(large, schema),
        lambda: run([*arguments, "--log", folder / "log"], folder / "out"),
        lambda: run(arguments, Path(os.devnull)),
    )
    print("| Input | `xmlrepair.repair` | lxml, `recover=True` |\n|---|--:|--:|")
    times = best(lambda: xmlrepair.repair(small, for_small), lambda: recover(small), number=2000)
    print(f"| 2 KB | {times[0] * 1e6:.0f} µs | {times[1] * 1e6:.0f} µs |")
    print(f"| {len(large) / 1e6:.0f} MB | {ours:.2f} s | {best(lambda: recover(large))[0]:.2f} s |")
    print(f"\nShare of the command's speed: {theirs / ours:.0%} if it writes output and log, {bare / ours:.0%} if not")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 4):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "feed.dtd").write_text(DTD)
        if len(sys.argv) == 2:
            (folder / "feed.xml").write_bytes(generated(100_000_000))
        schema_file, large_file = [Path(one) for one in sys.argv[2:]] or [folder / "feed.dtd", folder / "feed.xml"]
        main(sys.argv[1], schema_file, large_file, folder / "feed.dtd", folder)
