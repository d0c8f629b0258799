"""What every step of the reader shares: rows of cells, the options, and notes and errors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from qfcore._base.errors import ReadingWarning
from qfcore._base.machine.limits import fits_in_memory, memory_error
from qfcore._base.messages import Message, Option, Words, counted, input_error, listing, warn
from qfcore._base.names import match_name


class Row(NamedTuple):
    """One line of a file, split into cells."""

    line: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[str]  # without outer spaces

    @property
    def n_filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def extent(self) -> int:
        """The number of cells up to the last that holds anything."""
        n = len(self.cells)
        while n and not self.cells[n - 1]:
            n -= 1
        return n

    def cell(self, j: int) -> str:
        """Return cell `j`, or an empty string if the row has no such cell."""
        return self.cells[j] if 0 <= j < len(self.cells) else ""

    def excerpt(self) -> str:
        """Return the start of the row, quoted for a message."""
        return excerpt(" ".join(filter(None, self.cells)))


@dataclass
class Reading:
    """One reading of a file: the options of `read_table`, and what has been found so far."""

    source: str  # the file's name, for messages
    name: str | None = None
    columns: tuple[str, ...] | None = None
    text: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    header: int | None = None
    footer: int | None = None
    skip: int = 0
    transpose: bool = False
    value_labels: bool = True
    row_names: Any = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    in_chunks: bool = False  # whether the table may come in several parts
    group: str | None = None  # the plain name of a column that is expected to hold labels
    keeps_gaps: bool = False  # in time order, a row of empty cells is one that was lost
    has_semicolons: bool = False  # where they separate, a dot is apt to group thousands
    row_noun: str = "line"  # what messages call a row of the table in the file
    gaps: list[Row] = field(default_factory=list)  # empty rows that are not yet in the table
    comments: set[int] = field(default_factory=set)  # the lines of comments above the table
    notes: list[Message] = field(default_factory=list)

    def skips(self, line: int) -> bool:
        """Return whether `skip` or `header` says to pass over this line."""
        header = 0 if self.transpose else self.header or 0
        return line != header and line <= max(self.skip, header)

    def place(self, line: int) -> str:
        """Return where a row stands in the file, as "line 7" or "record 7"."""
        return f"{self.row_noun} {line}"

    def note(self, problem: Words, remedy: Words = "") -> None:
        """Keep a note for `warn`, unless it repeats the last."""
        if self.notes[-1:] != [message := Message(problem, remedy).within(self.source)]:
            self.notes.append(message)

    def warn(self) -> None:
        """Issue each distinct note as a warning, and forget them all."""
        for note in dict.fromkeys(self.notes):
            warn(note.problem, ReadingWarning, note.remedy)
        self.notes.clear()

    def fail(self, problem: Words, remedy: Words = "") -> NoReturn:
        """Raise a ValueError that starts with the file's name."""
        error = input_error(*Message(problem, remedy).within(self.source))
        raise mark_as_refusal(error, problem)

    def require_memory(self, n_bytes: float, contents: str) -> None:
        """Raise a MemoryError if the bytes do not fit. `contents` says what the file holds."""
        if not fits_in_memory(n_bytes):
            raise mark_as_refusal(memory_error(n_bytes, f"{self.source} holds {contents}, and"))

    def require_cells(self, n_rows: int, n_columns: int, cell_bytes: int, hedge: str = "") -> None:
        """Raise a MemoryError unless such a table fits. `hedge`, as "about ", precedes its size."""
        size = f"{hedge}{counted(n_rows, 'row')} of {counted(n_columns, 'column')}"
        self.require_memory(cell_bytes * n_rows * n_columns, size)

    @contextmanager
    def reporting_damage(self, kind: Words) -> Iterator[None]:
        """Turn a library's errors, which are of many types and name no file, into one that does."""
        try:
            yield
        except Exception as error:
            if isinstance(error, MemoryError | ImportError) or refusal_in(error):
                raise
            unread = "a kind of ", kind, f" that cannot be read ({error})"
            self.fail(("it is damaged or cut short, or ", unread))

    def refuse_layout(self, kind: str, allowed: Sequence[str] = ()) -> None:
        """Raise if an option for the layout of text was given, other than those `allowed`."""
        for option in ("header", "footer", "skip", "sep", "decimal", "encoding"):
            if option not in allowed and getattr(self, option) != getattr(Reading, option):
                self.fail((f"it is {kind}, to which ", Option(option), " does not apply"))
        if "name" not in allowed:
            self.refuse_name()

    def refuse_name(self) -> None:
        """Raise if the option `name` was given, for a file that holds just one unnamed table."""
        if self.name is not None:
            self.fail("it holds one table, which has no name", ("leave out ", Option("name")))

    def choose_table(self, names: Sequence[str], noun: str = "table") -> str:
        """Return the table that `name` picks, or the only one, and clear that option."""
        if not names:
            self.fail(f"it holds no {noun}")
        if self.name is None and len(names) > 1:
            self.fail(f"it holds the tables {listing(names)}", ("choose one with ", Option("name")))
        if self.name not in (None, *names):
            self.fail(f"it has no table named {self.name!r}, only {listing(names)}")
        name, self.name = self.name or names[0], None
        return name

    def match_column(self, name: str, names: Sequence[str]) -> str:
        """Return the one of `names` that the user means by `name`, or raise."""
        try:
            return match_name(name, names, f"{self.source} has no column")
        except ValueError as error:
            raise mark_as_refusal(error) from None


class Refusal(NamedTuple):
    """The mark on an error of the reader's own. It names the file, so needs no more context."""

    problem: Words  # as given to `Reading.fail`, without the file's name or a remedy
    is_too_large: bool  # whether the file is over the limit for reading it whole


def mark_as_refusal(error: Exception, problem: Words = "", is_too_large: bool = False) -> Exception:
    """Attach a `Refusal` to the error, so that callers know it as the reader's own; return it."""
    vars(error)["_refusal"] = Refusal(problem, is_too_large)
    return error


def refusal_in(error: BaseException) -> Refusal | None:
    """Return the mark of `mark_as_refusal`, or None if the error came from elsewhere."""
    return getattr(error, "_refusal", None)


def excerpt(text: str) -> str:
    """Return the text in quotes, cut to 40 characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
