"""Documents in memory."""

import io
from collections.abc import Iterator, Mapping
from typing import AnyStr

from . import _native
from ._results import Edit, Result
from ._schema import Schema, StrPath, job

PIECE = 1 << 18
"""How many bytes are repaired between two looks at Python's signals."""


def as_bytes(data: str | bytes, options: Mapping[str, object]) -> tuple[bytes, Mapping[str, object]]:
    """The input and its options. A `str` is decoded already, whatever its declaration says."""
    if isinstance(data, str):
        return data.encode("utf-8", "surrogatepass"), {**options, "encoding": "utf-8"}
    if isinstance(data, bytes | bytearray | memoryview):
        return bytes(data), options
    raise TypeError(f"expected str or bytes, not {type(data).__name__}; xmlrepair.open takes paths and files")


def feed(run: _native.Run, data: bytes) -> Iterator[bytes]:
    """Gives a run all its input, and yields the output."""
    for start in range(0, len(data), PIECE):
        yield run.push(data, start, start + PIECE)
    yield run.finish()


def repair(data: AnyStr, schema: Schema | StrPath | None = None, **options: object) -> Result[AnyStr]:
    """Makes a document valid against `schema`, or without one well-formed.

    It makes no guess and deletes no data, unless `allow` has "guess" or "loss". Raises `UnrepairableError` if no repair
    that the options allow does that.
    """
    raw, settings = as_bytes(data, options)
    run, output = job(schema, settings).start(True), io.BytesIO()
    output.writelines(feed(run, raw))
    if isinstance(data, str):
        return Result(output.getvalue().decode(), run.take_edits(Edit), run.notes(), run.take_log())
    return Result(output.getvalue(), run.take_edits(Edit), run.notes(), run.take_log())


def undo(xml: AnyStr, log: bytes) -> AnyStr:
    """The input of a repair, from its result's `xml` and `log`, or from the command's output and `--log`."""
    if isinstance(xml, str):
        return _native.undo(xml.encode(), log).decode("utf-8", "surrogatepass")
    return _native.undo(bytes(xml), log)
