"""Why a call failed."""


class Error(Exception):
    """A failure, with its `cause` in words, and its `line` and `column` in the document if it has a place there."""

    def __init__(self, cause: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(cause, line, column)
        self.cause = cause
        self.line = line
        self.column = column

    def __str__(self) -> str:
        return self.cause if self.line is None else f"line {self.line}, column {self.column}: {self.cause}"


class UnrepairableError(Error):
    """No repair that the options allow makes the document valid."""


class OverBudgetError(UnrepairableError):
    """The repair needs more edits or loses more than `max_edits` or `max_loss` allows."""


class LimitError(Error):
    """The input is past one of the limits on size and depth."""


class SchemaError(Error):
    """The schema is missing or broken."""


class UsageError(Error, ValueError):
    """An option is unknown, or does not suit the others or the schema."""
