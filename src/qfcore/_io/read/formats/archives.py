"""The table in a zip archive."""

import re
import zipfile

from qfcore._io.read.formats.libraries import chosen_table, unless_damaged
from qfcore._io.read.notes import Reading
from qfcore._io.read.sources import Source

_BESIDE_DATA = re.compile(
    r"(.*/)?(__MACOSX/.*|\.[^/]*|(readme|licen[cs]e|citation)(\.\w{2,4})?|[^/]*\.(names|pdf|md|docx?)|)",
    re.IGNORECASE,
)


def member_of(source: Source, reading: Reading) -> Source:
    """Or the archive itself, if it is a workbook."""
    with unless_damaged("zip archive", reading):
        archive = zipfile.ZipFile(source.seekable_file())
        names = archive.namelist()
        if "content.xml" in names or any(name.lower().startswith("xl/") for name in names):
            return source
        if "[Content_Types].xml" in names:
            reading.fail("it is a document of Word or PowerPoint", "save the table as CSV")
        names = [n for n in names if n == reading.name or not _BESIDE_DATA.fullmatch(n)]
        arrays = {name.removesuffix(".npy"): name for name in names}  # as np.savez names them
        if len(names) == 1 and reading.name not in (*names, *arrays):
            name = names[0]  # and `name` is a sheet or an object within it
        else:
            name = chosen_table(names if reading.name in names else list(arrays), reading)
        member = archive.getinfo(arrays.get(name, name))
        if member.flag_bits & 1:
            reading.fail("it is locked by a password")
        return Source(archive.open(member), reading, source, member.file_size)
