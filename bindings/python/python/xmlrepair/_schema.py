"""Schemas, and the jobs that join one with options."""

import functools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from . import _native
from ._errors import SchemaError, UsageError

StrPath = str | os.PathLike[str]

_PLAN_LABEL = b"xmlrepair plan\n"


class Schema:
    """A DTD, an XSD, a RELAX NG schema, or a plan from `xmlrepair compile`, read once.

    Threads can share it. It can be pickled, and then holds every file of the schema.
    """

    def __init__(self, path: StrPath, *, catalog: Iterable[StrPath] = ()) -> None:
        """`catalog` has OASIS catalogs that map the identifiers of modules to local files."""
        self._path = os.fspath(path)
        if self._path.lstrip().startswith("<"):
            raise SchemaError("expected the path of a schema, not its text")
        self._stored = _read_plan(Path(path))
        if self._stored is None:
            catalogs = [catalog] if isinstance(catalog, str | os.PathLike) else catalog
            self._loaded = _native.LoadedSchema.load(self._path, [os.fspath(one) for one in catalogs])
        else:
            self._loaded = _native.LoadedSchema.restore(self._stored)

    def __getstate__(self) -> tuple[str, bytes]:
        if self._stored is None:
            self._stored = self._loaded.store()
        return self._path, self._stored

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        self._path, self._stored = state
        self._loaded = _restore(state[1])

    def __repr__(self) -> str:
        return f"Schema({self._path!r})"


def _read_plan(path: Path) -> bytes | None:
    """The file's content, if it is a plan. A file that cannot be read is left for the loader to report."""
    try:
        with path.open("rb") as file:
            head = file.read(len(_PLAN_LABEL))
            return head + file.read() if head == _PLAN_LABEL or path.suffix == ".vpt" else None
    except OSError:
        return None


# A worker process is sent the same schema with every task.
@functools.lru_cache(maxsize=8)
def _restore(stored: bytes) -> _native.LoadedSchema:
    return _native.LoadedSchema.restore(stored)


def _plain(value: object) -> object:
    """A setting that JSON has no type for."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return list(value)
    raise UsageError(f"an option cannot be of the type {type(value).__name__}")


def _loaded(schema: object) -> _native.LoadedSchema | None:
    if schema is None:
        return None
    if isinstance(schema, str | os.PathLike):
        schema = Schema(schema)
    if not isinstance(schema, Schema):
        raise TypeError(f"expected a Schema or a path, not {type(schema).__name__}")
    return schema._loaded


_cached_job = functools.lru_cache(maxsize=32)(_native.Job)


def job(schema: Schema | StrPath | None, options: Mapping[str, object], *, checks: bool = False) -> _native.Job:
    """The job for these options, which is made only once unless it reads files that may have changed."""
    settings = {name.replace("_", "-"): value for name, value in options.items() if value is not None}
    source, embedded = settings.pop("source", None), bool(settings.pop("embedded", False))
    reads_files = "map" in settings or any(isinstance(one, str | os.PathLike) for one in (schema, source))
    make = _native.Job if reads_files else _cached_job
    return make(_loaded(schema), _loaded(source), json.dumps(settings, default=_plain), embedded, checks)
