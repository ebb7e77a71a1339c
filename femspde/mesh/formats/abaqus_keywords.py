"""The keyword lines of an Abaqus file, with abbreviations spelled out and included files put in place."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from femspde.mesh.formats.text import decode, included, plain, unsupported

# A keyword in lower case without blanks, its parameters likewise, and its data lines.
Section = tuple[str, dict[str, str], bytes]

# The keywords that are read, each with the parameters that are understood or have no bearing on the mesh.
_PARAMETERS = {
    "include": "input",
    "part": "name",
    "endpart": "",
    "instance": "name part",
    "endinstance": "",
    "system": "",
    "node": "input nset system",
    "element": "type elset input",
    "elset": "elset generate instance internal unsorted",
    "nset": "nset elset generate instance internal unsorted",
    "surface": "name type combine internal trim property filletradius maxratio nothick scalethick regiontype",
}
_REQUIRED = {
    "include": "input",
    "part": "name",
    "instance": "name part",
    "element": "type",
    "elset": "elset",
    "nset": "nset",
    "surface": "name",
}
# These make or move nodes and elements.
_UNREAD = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "imperfection", "symmetricmodelgeneration")
_PARAMETER = re.compile(r'\s*([^,=]+?)\s*(?:=\s*(?:"([^"]*)"|([^,]*?)))?\s*(?:,|$)')
LIST_ALL = "Export the mesh with every node, element and member of a set listed, and without it."


def sections(path: Path, load: Callable[[Path], bytes]) -> Iterator[Section]:
    """`load` gives the content of a file. An included file may carry on the data lines of the keyword before it."""
    found: list[tuple[str, dict[str, str], list[bytes]]] = [("", {}, [])]
    for keyword, options, body in _pieces(path, load, ()):
        if keyword:
            found.append((keyword, options, []))
        found[-1][2].append(body.strip())
    for keyword, options, bodies in found[1:]:
        body = b"\n".join(filter(None, bodies))
        if keyword in _PARAMETERS and b"<" in body:
            raise unsupported(f"*{keyword.upper()} with parameters such as <width>", LIST_ALL)
        yield keyword, options, body


def spelled_out(word: str, choices: Sequence[str], what: str) -> str:
    """The one choice that starts with `word`, whatever its case and blanks."""
    fitting = _fitting(word, choices)
    if len(fitting) != 1:
        either = f"It could be {' or '.join(map(str.upper, fitting))}, so write it in full."
        raise unsupported(what, either if fitting else f"Check its spelling. {LIST_ALL}")
    return fitting[0]


def _fitting(word: str, choices: Sequence[str]) -> list[str]:
    word = word.lower().replace(" ", "")
    return [word] if word in choices else [choice for choice in choices if word and choice.startswith(word)]


def _pieces(path: Path, load: Callable[[Path], bytes], parents: tuple[Path, ...]) -> Iterator[Section]:
    """Data lines that belong to an earlier keyword come without one."""
    head, *rest = re.sub(rb"\n\*\*.*", b"", b"\n" + plain(load(path))).split(b"\n*")
    yield "", {}, head
    for keyword, options, body in map(_section, rest):
        if keyword != "include":
            yield keyword, options, b""
        if "input" in options:
            yield from _pieces(included(path, options["input"].encode(), parents), load, (*parents, path.resolve()))
        yield "", {}, body


def _section(text: bytes) -> Section:
    line, _, body = text.partition(b"\n")
    written = decode(line).partition(",")[0]
    keyword = written.lower().replace(" ", "")
    if "=" in keyword and keyword.startswith((*_PARAMETERS, *_UNREAD)):
        raise unsupported(f"the line *{written}", "Put a comma between the keyword and its parameters.")
    if not _fitting(keyword, [*_PARAMETERS, *_UNREAD]):
        return keyword or "*", {}, b""
    keyword = spelled_out(keyword, [*_PARAMETERS, *_UNREAD], f"the keyword *{written}")
    if keyword in _UNREAD:
        raise unsupported(f"*{keyword.upper()}", LIST_ALL)
    known = _PARAMETERS[keyword].split()
    # A last comma continues the line, though some programs leave one before the data too.
    while line.endswith(b","):
        more, _, rest = body.partition(b"\n")
        if b"=" not in more and not _fitting(decode(more).partition(",")[0], known):
            break
        line, body = line + more, rest
    options = {
        spelled_out(name, known, f"the parameter {name.upper()} of *{keyword.upper()}"): quoted or bare
        for name, quoted, bare in _PARAMETER.findall(decode(line).partition(",")[2].strip(", "))
    }
    if missing := [name for name in _REQUIRED.get(keyword, "").split() if not options.get(name)]:
        raise unsupported(f"*{keyword.upper()} without {missing[0].upper()}=", "Add that parameter.")
    return keyword, options, body
