"""Turns broken XML into schema-valid XML with few, logged, reversible edits.

>>> repair("<a>R&D</a>").xml
'<a>R&amp;D</a>'

Options are named like the flags of the `xmlrepair` command: `strict=True`, `keep=["price"]`, `max_loss=5`.
"""

from ._errors import Error, LimitError, OverBudgetError, SchemaError, UnrepairableError, UsageError
from ._native import VERSION
from ._queries import check, distance, infer
from ._reader import RepairedFile, open
from ._repair import repair, undo
from ._results import Check, Distance, Edit, Result
from ._schema import Schema

__version__: str = VERSION

__all__ = [
    "Check",
    "Distance",
    "Edit",
    "Error",
    "LimitError",
    "OverBudgetError",
    "RepairedFile",
    "Result",
    "Schema",
    "SchemaError",
    "UnrepairableError",
    "UsageError",
    "check",
    "distance",
    "infer",
    "open",
    "repair",
    "undo",
]
