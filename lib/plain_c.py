"""Writes a folder from which make and a C compiler alone build the library.

Usage: plain_c.py FOLDER

Cython writes a Python module. This keeps only its C types and the functions that the C API reaches,
so the result includes no header of Python's, and cannot use one of its symbols.
"""

import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import header

HERE = Path(__file__).parent
CORE = HERE.parent / "src/qfcore/_ext/core"
DIRECTIVES = "boundscheck=False,wraparound=False,cdivision=True,cpow=True"

OURS = r"__pyx_([fte])_6qfcore_4_ext_4core_\d+(?:core|common|random)_"
DEFINITION = re.compile(rf"^static [^\n;]*?({OURS}\w+)\([^\n]*\) \{{\n.*?^\}}\n", re.M | re.S)
SPELLINGS = {"Py_ssize_t": "ptrdiff_t", "CYTHON_INLINE": "inline", "CYTHON_UNUSED ": ""}


def translated() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header.write(folder / "declarations.pxi")
        paths = [f"-I{path}" for path in (CORE.parents[2], CORE, HERE, folder)]
        cython = [sys.executable, "-m", "cython", "-3", "-X", DIRECTIVES, *paths]
        if subprocess.run([*cython, CORE / "core.pyx", "-o", folder / "core.c"]).returncode:
            sys.exit("Cython could not translate the core")
        return (folder / "core.c").read_text(encoding="utf-8")


def between(text: str, start: str, end: str) -> str:
    if not (found := re.search(f"{re.escape(start)}(.*?){re.escape(end)}", text, re.S)):
        sys.exit(f"this Cython lays out its C in an unknown way: it has no {start!r}")
    return re.sub(r"\n\s*\n", "\n", header.bare(found[1]))


def section(text: str, name: str) -> str:
    return between(text, f"/* #### Code section: {name} ### */", "/* #### Code section")


def check(code: str, where: str) -> None:
    if found := re.search(r"__pyx_v_6qfcore_4_ext_4core_4core_(\w+)", code):
        sys.exit(f"{where} uses {found[1]}, a variable of the module, which the library never sets")
    if found := re.search(r"\b(?:_?Py(?!_ssize_t)[A-Z_]|__Pyx|__pyx_mstate)\w*", code):
        sys.exit(f"{where} needs Python ({found[0]}), which the library does not have")


def reached(functions: dict[str, str]) -> list[str]:
    public = {function.name for function in header.FUNCTIONS}
    waiting = [name for name in functions if re.sub(OURS, "", name) in public]
    if lacking := public - {re.sub(OURS, "", name) for name in waiting}:
        sys.exit(f"the core does not define {', '.join(sorted(lacking))}")
    found = set(waiting)
    while waiting:
        called = set(re.findall(r"__pyx_f_\w+", functions[waiting.pop()])) - found
        if strangers := called - functions.keys():
            sys.exit(f"the core calls {min(strangers)}, which is in another module")
        found |= called
        waiting += called
    return [code for name, code in functions.items() if name in found]


def plain(module: str) -> str:
    code = section(module, "module_code")
    functions = {match[1]: match[0] for match in DEFINITION.finditer(code)}
    for name, definition in functions.items():
        check(definition, re.sub(OURS, "", name))
    check(DEFINITION.sub("", code), "the core")
    check(section(module, "module_declarations").replace("__Pyx", ""), "the core")
    kept = reached(functions)
    text = "\n".join(
        [
            "/* Made by Cython from the core of qfcore. Edit that, and not this. */",
            "#include <stddef.h>",
            between(module, "/* Early includes */", "#ifdef _OPENMP"),
            section(module, "numeric_typedefs"),
            section(module, "type_declarations"),
            *(definition.partition(" {\n")[0] + ";" for definition in kept),
            *kept,
        ]
    )
    text = re.sub(rf"^static (.*?){OURS}(qf_\w+\()", r"\1\3", text, flags=re.M)
    text = re.sub(OURS, "core_", re.sub(rf"{OURS}(?=qf_)", "", text))
    for old, new in SPELLINGS.items():
        text = text.replace(old, new)
    return text


def main(folder: Path) -> None:
    version = runpy.run_path(str(CORE.parents[1] / "_version.py"))["__version__"]
    copied = [CORE / "qfcore.h", *CORE.glob("kernels/*"), *HERE.glob("*.in")]
    files = {
        "core.c": plain(translated()),
        "names.txt": "".join(f"{function.name}\n" for function in header.FUNCTIONS),
        "version.txt": f"{version}\n",
    }
    for path in *copied, HERE / "system_lapack.h", HERE / "Makefile":
        files[path.name] = path.read_text(encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        path = folder / name
        if not path.exists() or path.read_text(encoding="utf-8") != text:  # so make can skip it
            path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
