"""Notes and errors on standard error, a line each, in the words of the command line."""

import re
import sys
from argparse import Namespace

from qfcore._base.messages import Message, Option, Spelling, message_of

# Quoted names are the user's own, and are matched only so as to pass unchanged.
_OPTION = re.compile(
    r"""'[^']*'|"[^"]*"|\b(name|text|missing|header|footer|skip|transpose|row_names|sep|decimal|encoding)="""
    r"""('[., ]'|\d+|False)?"""
)
# Options whose flag is not their own name.
_FLAGS = {
    Option("nan_policy", "omit"): "--omit-missing",
    Option("nan_policy", "available"): "--available",
    Option("equal_cov", False): "--unequal",
    Option("n_permutations"): "--permutations",
    Option("sets"): "--set",
    Option("rotation"): "--rotate",
}
_VALUES = {None: "", True: "", False: " none", " ": " space"}


def spelling_of(options: Namespace) -> Spelling:
    """Return the function that gives the flag of an option, if this command has one."""
    flags = {f"--{name.replace('_', '-')}" for name in vars(options)}
    can_shrink = not any(map(vars(options).get, ("bootstrap", "paired")))

    def flag_of(option: Option) -> str | None:
        name, value = option.name, option.value
        if name == "monitor":
            return "qfcore monitor and qfcore score"
        if name == "robust" and options.command == "outliers":
            name = "method"
        elif (name, value) == ("robust", "shrinkage") and not can_shrink:
            return None
        if flag := _FLAGS.get(Option(name, value)):
            return flag if flag in flags else None
        flag = f"--{name.replace('_', '-')}"
        is_word = value is None or isinstance(value, bool | str)
        suffix = _VALUES.get(value, f" {value}") if is_word else f" {value}"
        return flag + suffix if flag in flags else None

    return flag_of


def _flag(found: re.Match[str]) -> str:
    if not found[1]:
        return found[0]
    value = {None: "", "False": " none", "' '": " space"}.get(found[2], f" {found[2]}")
    return f"--{found[1].replace('_', '-')}{value}"


def reworded(message: BaseException | Message | str) -> str:
    """Return a message on one line, with its options as flags."""
    text = _OPTION.sub(_flag, message_of(message).text(note.spelling).replace("\n", " "))
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(kind: str, message: BaseException | Message | str) -> None:
    print(f"{kind}: {reworded(message) or type(message).__name__}", file=sys.stderr)


class _Notes:
    """Notes wait until the analysis has succeeded, so that a mistake gets one line alone."""

    def __init__(self) -> None:
        self._waiting: list[Message] = []
        self.spelling: Spelling = str

    def __call__(self, message: BaseException | Message | str) -> None:
        self._waiting.append(message_of(message))

    def flush(self) -> None:
        for message in dict.fromkeys(self._waiting):
            say("note", message)
        self.discard()

    def discard(self) -> None:
        self._waiting.clear()


note = _Notes()
