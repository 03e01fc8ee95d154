"""Faults and warnings."""

from typing import Any, NamedTuple


class Location(NamedTuple):
    """Where a fault is. Lines and columns count from 1."""

    file: str
    line: int
    column: int


class Error(Exception):
    """A program was refused, or has failed. It prints as the `dollop` command shows it, with the line of source."""

    __module__ = "dollop"

    kind: str
    """The word in `error[kind]`, such as "syntax", "type" or "limit"."""
    message: str
    """What is wrong, in one line."""
    location: Location | None

    def __init__(self, text: str, kind: str, message: str, location: tuple[str, int, int] | None) -> None:
        super().__init__(text)
        self.kind = kind
        self.message = message
        self.location = None if location is None else Location(*location)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.kind, self.message, self.location), self.__dict__


class CompileWarning(UserWarning):
    """A program runs, but may not mean what it seems to."""

    __module__ = "dollop"
