"""What the functions return."""

from dataclasses import dataclass, field
from typing import AnyStr, Generic, Literal, NamedTuple

from ._errors import UnrepairableError


class Edit(NamedTuple):
    """One fault and its mend."""

    kind: str
    """What it does, such as `escape`, `rename` or `drop`."""
    grade: Literal["sure", "guess", "loss"]
    line: int
    column: int
    path: str
    """The elements that are open there, such as `/shop/item`."""
    fault: str
    mend: str
    rival: str | None
    """What else the input may have meant. Every guess has one."""
    by_plan: bool
    """It follows from the two schemas of a migration."""
    needs: str | None
    """In a check: the flag without which a repair refuses this edit, such as `--allow guess`."""

    @property
    def message(self) -> str:
        """The fault, the mend and the rival in one sentence."""
        return f"{self.fault}: {self.mend}" + (f"; but {self.rival}" if self.rival else "")


@dataclass(frozen=True)
class Result(Generic[AnyStr]):
    """A repaired document."""

    xml: AnyStr
    """Of the input's type. As bytes it is UTF-8."""
    edits: list[Edit]
    notes: list[str]
    """What is worth knowing although no edit came of it."""
    log: bytes = field(repr=False)
    """The edit log, from which `undo` gives the input back."""


@dataclass(frozen=True)
class Check:
    """The faults of a document. It is true if there are none."""

    faults: list[Edit]
    """Each as the edit that would mend it."""
    fatal: UnrepairableError | None
    """A last fault that no edit mends, at which the check ended."""
    notes: list[str]

    @property
    def valid(self) -> bool:
        """Whether the document has no fault."""
        return not self.faults and self.fatal is None

    def __bool__(self) -> bool:
        return self.valid


class Distance(NamedTuple):
    """Proven bounds on the fewest edits that make a document valid."""

    lower: int
    upper: int
    elements: int
    """How many the document has."""

    @property
    def exact(self) -> int | None:
        """The distance, unless the search ran out of steps before the bounds met."""
        return self.upper if self.lower == self.upper else None
