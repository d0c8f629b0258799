"""Notes and errors on standard error, a line each, in the words of the command line."""

import re
import sys

# Quoted names are the user's own, and are matched only so as to pass unchanged.
_OPTION = re.compile(
    r"""'[^']*'|"[^"]*"|\b(name|text|missing|header|footer|skip|transpose|row_names|sep|decimal|encoding)="""
    r"""('[., ]'|\d+|False)?"""
)
_PHRASES = {
    "pass nan_policy='omit'": "pass --omit-missing",
    "nan_policy='available'": "--available",
    "qf.Sample(..., serial=True) or qf.Sample(..., clusters=)": "--serial or --clusters",
    "qf.Sample(..., method='t')": "--robust t",
    "to ignore that, pass the table without it": "to ignore that, leave the option out",
    "; pass the rows to keep": "",
    "n_permutations=": "--permutations",
    "block_length must": "--block-length must",
    "; see .adjust()": "; see --adjust",
    "no label of by= is": "no label of --by is",
    "serial=True": "--serial",
    **{f"{name}=": f"--{name}" for name in ("weights", "counts", "clusters", "factors")},
    "limit='normal'": "--limit normal",
    "consider sets=": "consider --set",
    "consider rotation=": "consider --rotate",
    "equal_cov=False": "--unequal",
    "paired=True": "--paired",
    "; moments() can take a higher max_iter": "",
    "use method='classical'": "use --method classical",
    "use method='stepwise'": "use --method stepwise",
    "use bootstrap()": "use --bootstrap",
    "; to pair the rows in their order, pass one of them as a plain array, or for pandas frames, "
    "call reset_index(drop=True) on both": "",
    "see its p-value, and qf.culprits(result)": "see its p-value",
    "use qf.culprits(result)": "use qfcore monitor and qfcore score",
    "; see .to_frame()": "; see --out",
    "qf.plot of the result": "--plot",
    "; see .doubtful": "; see --out",
    "; see .dependencies": "; see --out",
    ", marked in .fallback": "",
    "vif_threshold": "--vif-threshold",
    "entry_threshold": "--entry-threshold",
}

_PHRASE = re.compile("|".join([r"(?<!\w)'[^'\n]*'", *map(re.escape, _PHRASES)]))
_SHRINKAGE = re.compile(r", or pass [a-z ]*qf\.Sample\(.*, method='shrinkage'\)")


def for_command(error: Exception, shrinks_by: str | None) -> str:
    """An error's message, with only such advice as the command can take."""
    advice = f", or pass {shrinks_by} shrinkage" if shrinks_by else ""
    return _SHRINKAGE.sub(advice, str(error)) or type(error).__name__


def rephrased(text: str) -> str:
    return _PHRASE.sub(lambda found: _PHRASES.get(found[0], found[0]), text)


def _flag(found: re.Match[str]) -> str:
    if not found[1]:
        return found[0]
    value = {None: "", "False": " none", "' '": " space"}.get(found[2], f" {found[2]}")
    return f"--{found[1].replace('_', '-')}{value}"


def reworded(message: object) -> str:
    text = _OPTION.sub(_flag, rephrased(" ".join(str(message).split("\n"))))
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(kind: str, message: object) -> None:
    print(f"{kind}: {reworded(message)}", file=sys.stderr)


class _Notes:
    """Notes wait until the analysis has succeeded, so that a mistake gets one line alone."""

    def __init__(self) -> None:
        self._waiting: list[object] = []

    def __call__(self, message: object) -> None:
        self._waiting.append(message)

    def flush(self) -> None:
        for message in dict.fromkeys(map(str, self._waiting)):
            say("note", message)
        self.discard()

    def discard(self) -> None:
        self._waiting.clear()


note = _Notes()
