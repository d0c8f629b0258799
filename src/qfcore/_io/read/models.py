"""Restores moments and monitors from files of `export`, which hold data alone and no code."""

import json
import os
import re
from collections.abc import Callable
from typing import Any

from qfcore._base.messages import Option, listing, message_of
from qfcore._base.options import as_path
from qfcore._base.results.fields import Fields
from qfcore._io.read.files import open_source
from qfcore._io.read.formats.kinds import detect_format
from qfcore._io.read.reading import Reading
from qfcore._io.write.common import FORMAT_VERSION
from qfcore._monitoring.model import Monitor
from qfcore._monitoring.saved import restored_monitor
from qfcore._samples.moments.moments import Moments
from qfcore._samples.moments.saved import restore_moments
from qfcore._version import __version__

_RESTORERS: dict[str, Callable[[Fields], Moments | Monitor]] = {
    "Moments": restore_moments,
    "Monitor": restored_monitor,
}


def load(path: str | os.PathLike[str], *, name: str | None = None) -> Moments | Monitor:
    """Restore `Moments` or a `Monitor` from a file that `export` wrote, bit for bit.

    It reads ``.rds``, ``.RData`` and ``.json``, and never unpickles. A file that is damaged, was
    edited, or comes from a later release is refused.

    Parameters
    ----------
    path : str or path
    name : str, optional
        Its key, if a dict of several was exported.

    Returns
    -------
    Moments or Monitor

    See Also
    --------
    export : Writes the file.
    read_table : Reads a table of data.

    Examples
    --------
    >>> setosa = qf.datasets.iris().iloc[:50, 1:]
    >>> qf.export(qf.monitor(setosa), "setosa.rds")
    >>> qf.load("setosa.rds").score([7.0, 3.2, 4.7, 1.4]).flagged
    True
    """
    with open_source(as_path(path), reading := Reading("")) as source:
        raw = source.unpacked().read_all(3)
    record = _choose_record(_parse_file(raw, reading), name, reading)
    fields = Fields(record)
    try:
        written_by, version = fields.text("qfcore_version"), fields.count("format_version", 1)
        is_later = version > FORMAT_VERSION or _is_later_release(written_by)
        method = "" if is_later else fields.text("method")
        model = _RESTORERS[method](fields) if method in _RESTORERS else None
    except ValueError as error:
        reading.fail(*message_of(error).within("it is damaged"))
    if is_later:
        reading.fail(
            f"it is from a newer release, qfcore {written_by} with format {version}, and this is "
            f"{__version__} with format {FORMAT_VERSION}",
            "upgrade to load it",
        )
    if model is None:
        reading.fail(f"it holds the result {method!r}, but only Moments and monitors can be loaded")
    return model


def _is_later_release(version: str) -> bool:
    """Return whether a version is later than this one, by the first three numbers of each."""
    theirs, ours = (list(map(int, re.findall(r"\d+", v)[:3])) for v in (version, __version__))
    return theirs > ours


def _parse_file(raw: bytes, reading: Reading) -> Any:
    """Return the contents of an R or JSON file as plain dicts, lists and arrays."""
    if detect_format(raw[:4096]) == "R":
        from qfcore._io.read.formats.r_files import r_fields  # pandas and rdata take long to import

        return r_fields(raw, reading)
    if raw.startswith(b"\x80"):
        reading.fail("it is a pickle, which load never opens", "export the model to .rds or .json")
    if b"{" not in raw[:64]:
        reading.fail("it is not an .rds or .json file from export" if raw else "it is empty")
    try:
        return json.loads(raw, parse_int=float)  # which keeps the sign of -0
    except (ValueError, RecursionError) as error:
        reading.fail(f"it is damaged or cut short: {error}")


def _choose_record(contents: Any, name: str | None, reading: Reading) -> dict[str, Any]:
    """Return the record of the result that `name` picks, or of the only model in the file."""

    def is_result(value: Any) -> bool:
        # A dict of several results could have these keys too, but with dicts as their values.
        keys = ("format_version", "qfcore_version") if isinstance(value, dict) else ()
        return any(not isinstance(value.get(key, {}), dict) for key in keys)

    if is_result(contents):
        if name is not None:
            reading.fail("it holds one result, which has no name", ("leave out ", Option("name")))
        return dict(contents)
    members = contents if isinstance(contents, dict) else {}
    results = {key: value for key, value in members.items() if is_result(value)}
    if not results:
        reading.fail("it holds no result that qfcore exported")
    if name is not None and name not in results:
        reading.fail(f"it has no result named {name!r}, only {listing(list(results))}")
    models = [key for key, value in results.items() if str(value.get("method")) in _RESTORERS]
    if name is None and len(models) > 1:
        reading.fail(f"it holds {listing(models)}", ("choose one with ", Option("name")))
    return dict(results[name or (models or list(results))[0]])
