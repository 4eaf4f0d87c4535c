"""A file that is repaired as it is read."""

import builtins
import io
import os
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from . import _native
from ._repair import PIECE
from ._results import Edit
from ._schema import Schema, StrPath, job

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

KEPT_EDITS = 100_000


class Readable(Protocol):
    """A file that is open in binary mode."""

    def read(self, size: int, /) -> bytes:
        """At most `size` bytes, and none only at the end."""
        ...


class _Repairing(io.RawIOBase):
    """The unbuffered stream under a `RepairedFile`."""

    def __init__(self, source: Readable, run: _native.Run, on_edit: Callable[[Edit], object] | None) -> None:
        # `read1` returns what a pipe has, where `read` would wait for a whole piece.
        self._read: Callable[[int], bytes] = getattr(source, "read1", source.read)
        self._on_edit = on_edit
        self._output = memoryview(b"")
        self._has_ended = False
        self.run = run
        self.edits: deque[Edit] = deque(maxlen=KEPT_EDITS)
        self.edit_count = 0
        self.owned: io.IOBase | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        while not self._output and not self._has_ended:
            self._advance()
        target = memoryview(buffer).cast("B")
        length = min(len(target), len(self._output))
        target[:length], self._output = self._output[:length], self._output[length:]
        return length

    def _advance(self) -> None:
        piece = self._read(PIECE)
        if isinstance(piece, str):
            raise TypeError("the file must be open in binary mode")
        try:
            self._output = memoryview(self.run.push(bytes(piece), 0, len(piece)) if piece else self.run.finish())
            self._has_ended = not piece
        finally:
            edits = self.run.take_edits(Edit)
            self.edits.extend(edits)
            self.edit_count += len(edits)
        if self._on_edit is not None:
            for edit in edits:
                self._on_edit(edit)

    def close(self) -> None:
        if self.owned is not None:
            self.owned.close()
        super().close()


class RepairedFile(io.BufferedReader):
    """A binary file with the repaired document, as `xmlrepair.open` returns it.

    The document is valid once its end has been read. A read raises `UnrepairableError` if it cannot be made so.
    """

    def __init__(self, stream: _Repairing) -> None:
        super().__init__(stream, PIECE)
        self._stream = stream

    @property
    def edits(self) -> deque[Edit]:
        """The latest 100,000 edits so far. Take them out with `popleft` to see each one once."""
        return self._stream.edits

    @property
    def edit_count(self) -> int:
        """How many edits there have been so far."""
        return self._stream.edit_count

    @property
    def notes(self) -> list[str]:
        """What is worth knowing although no edit came of it."""
        return self._stream.run.notes()


def open(
    path_or_file: StrPath | Readable,
    schema: Schema | StrPath | None = None,
    *,
    on_edit: Callable[[Edit], object] | None = None,
    **options: object,
) -> RepairedFile:
    """Opens a document, which may be gzipped, to be repaired as it is read, in bounded memory.

    `on_edit` is called with each edit before the output that holds it is read. A file that is passed in is left open.
    """
    if not isinstance(path_or_file, str | os.PathLike) and not hasattr(path_or_file, "read"):
        raise TypeError(f"expected a path or a file, not {type(path_or_file).__name__}; xmlrepair.repair takes data")
    run = job(schema, options).start(False)
    if not isinstance(path_or_file, str | os.PathLike):
        return RepairedFile(_Repairing(path_or_file, run, on_edit))
    source = builtins.open(path_or_file, "rb", buffering=0)  # noqa: SIM115
    stream = _Repairing(source, run, on_edit)
    stream.owned = source
    return RepairedFile(stream)
