"""Tells a file's format from its first bytes."""

import io
import re

# A format that cannot be read has the name by which the error calls it.
_BINARY = {
    "R": rb"RD[XAB][23]\n|X\n\0\0\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\0-\x1f]",
    "Feather": rb"ARROW1\0|FEA1.{0,200}\0",
    "Arrow stream": rb"\xff\xff\xff\xff",
    "SPSS": rb"\$FL[23]@\(#\)",
    "SPSS portable": rb".{0,200}SPSS PORT FILE",
    "Stata": rb"<stata_dta>|[h-s][\x01\x02]\x01",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "dBase": rb"[\x03\x30\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0",
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB 5\.0 MAT-file",
    "a MATLAB 7.3 file": rb"MATLAB 7\.3 MAT-file",
    "a SAS catalogue": rb"\0{12}\xc2\xea\x81\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a pickle, which could run any code": rb"\x80[\x02-\x05]",
    "an HDF5 or netCDF file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "a database": rb"SQLite format 3\0|.{8}DUCK.\0|\0\x01\0\0Standard (Jet|ACE) DB",
    "an ORC file": rb"ORC[\0-\x08\x0e-\x1f]",
    "an Avro file": rb"Obj\x01",
    "a FITS file": rb"SIMPLE  = {20}T",
    "a PDF": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
    "a tar archive": rb".{257}ustar[ \0]",
    "a 7z, RAR or LZ4 archive": rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18",
}
# These may be in any encoding.
_TEXT = {
    "JSON": rb'\[?\s*\{\s*"[^"\n]*"\s*:|\[\s*\[[^\]]*,'
    rb"|\[[^\]]*,[^\]]*\]\s*\n\[|\[[-+\d\s.,e]*\]\s*$",
    "ARFF": rb"(%[^\n]*\n\s*)*@relation\s",
    "HTML": rb"(<!--.*?-->\s*)?<(!doctype html|html|head|body|table|meta|div|style)[ >\r\n]",
    "XML": rb"<\?xml|<(\w+)[^>]*>\s*<.*</\w+>",
    "RTF": rb"\{\\rtf",
    "LaTeX": rb"(%[^\n]*\n\s*)*\\(documentclass|begin)",
    "R code, from dput or dump": rb"(\S+ <-\s*)?structure\(",
    "a Matrix Market file": rb"%%MatrixMarket",
    "Octave's text": rb"# Created by Octave",
    "a Git LFS pointer, and not the file itself": rb"version https://git-lfs",
}
REMEDIES = {
    "a MATLAB 7.3 file": "save it with -v7",
    "a Git LFS pointer, and not the file itself": "run git lfs pull",
    "R code, from dput or dump": "save the table with saveRDS",
    "a tar archive": "unpack it first",
    "a 7z, RAR or LZ4 archive": "unpack it first",
    "an archive within an archive": "unpack it first",
}
_PACKED_OR_WIDE = re.compile(rb"\x1f\x8b|BZh\d1AY|\xfd7z|\(\xb5/|\xff\xfe|\xfe\xff|[^\0]{0,8}\0")


def detect_format(start: bytes, skips_first_line: bool = False) -> str:
    """Return the format that `start` shows; only a binary one or "text" if `skips_first_line`."""
    words = (
        b""
        if skips_first_line
        else start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    )
    for signatures, head, flags in (_BINARY, start, re.S), (_TEXT, words, re.S | re.I):
        for kind, signature in signatures.items():
            if re.match(signature, head, flags):
                return kind
    return "text"


def is_plain_text(file: io.BufferedReader) -> bool:
    """Return whether a stream starts as text that is neither compressed nor UTF-16 or UTF-32."""
    return detect_format(start := file.peek(16)) == "text" and not _PACKED_OR_WIDE.match(start)
