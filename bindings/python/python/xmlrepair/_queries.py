"""Questions about documents."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from . import _native
from ._errors import UnrepairableError
from ._reader import Readable
from ._repair import as_bytes, feed
from ._results import Check, Distance, Edit
from ._schema import Schema, StrPath, job

Sample = str | bytes | os.PathLike[str] | Readable


def check(data: str | bytes, schema: Schema | StrPath | None = None, **options: object) -> Check:
    """Lists the faults of a document. An invalid document is no error."""
    raw, settings = as_bytes(data, options)
    run, fatal = job(schema, settings, checks=True).start(False), None
    try:
        for _ in feed(run, raw):
            pass
    except UnrepairableError as error:
        fatal = error
    return Check(run.take_edits(Edit), fatal, run.notes())


def distance(data: str | bytes, schema: Schema | StrPath | None = None, **options: object) -> Distance:
    """The fewest insertions, deletions and renames that make a document valid, whatever they do to its meaning."""
    raw, settings = as_bytes(data, options)
    return Distance(*_native.distance(job(schema, settings), raw))


def infer(samples: Iterable[Sample], out: StrPath, **options: object) -> Schema:
    """Writes a schema that describes the samples to `out`, and returns it.

    The extension of `out` chooses the language: `.rng`, `.rnc`, `.xsd` or `.dtd`. An XSD has one more file beside it
    for each further namespace. A sample is a path, a binary file or a document; a `str` is a path unless it has a `<`.
    """
    if isinstance(samples, str | bytes | os.PathLike):
        raise TypeError("expected a list of samples")
    target = Path(out)
    for name, text in _native.infer(_opened(samples, options), target.name):
        target.with_name(name).write_text(text, encoding="utf-8")
    return Schema(target)


def _opened(samples: Iterable[Sample], options: Mapping[str, object]) -> Iterator[tuple[Readable, _native.Job]]:
    for sample in samples:
        if isinstance(sample, bytes) or (isinstance(sample, str) and "<" in sample):
            raw, settings = as_bytes(sample, options)
            yield io.BytesIO(raw), job(None, settings)
        elif isinstance(sample, str | os.PathLike):
            with Path(sample).open("rb") as file:
                yield file, job(None, options)
        else:
            yield sample, job(None, options)
