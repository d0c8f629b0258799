"""Expands the vectors that R stores in a compact form (ALTREP).

rdata 1.1 drops the end of a falling sequence, and spells numbers as Python does.
"""

import math
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectInfo, RObjectType

from qfcore._base.machine.limits import require_memory


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    """Return rdata's header for a bare object of this type."""
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _integer_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """Expand a sequence such as 1:n from its length, start and step."""
    length, start, step = map(int, state.value)
    require_memory(16 * length, f"a sequence of {length:,} numbers")
    return _info(RObjectType.INT), (start + step * np.arange(length)).astype(np.int32)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """Expand the strings of ``as.character(numbers)``, which R stores as those numbers."""
    numbers, scipen = state.value[0].value, int(state.value[1].value[0])
    missing = np.ma.getmaskarray(numbers)
    if numbers.dtype.kind == "f":  # NA is the NaN that ends in 1954
        missing = np.isnan(numbers) & (numbers.astype(float).view(np.uint64) % 2**32 == 1954)
    pairs = zip(np.ma.getdata(numbers).tolist(), missing, strict=True)
    texts = [None if absent else _format_as_r(number, scipen).encode() for number, absent in pairs]
    info = _info(RObjectType.CHAR, CharFlags.ASCII)
    return _info(RObjectType.STR), [RObject(info, text, None, None) for text in texts]


def _format_as_r(number: float, scipen: int) -> str:
    """Format a number as R does: to 15 digits, in the shorter of fixed and scientific notation."""
    if isinstance(number, int):
        return str(number)
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = max(0, len(mantissa.split(".")[1]) - int(exponent))
    fixed, scientific = f"{number + 0.0:.{decimals}f}", f"{mantissa.rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


CONSTRUCTORS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _integer_sequence,
    b"deferred_string": _numbers_as_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}
