"""XML whose declared encoding may no longer be the one that it was saved in."""

import re
from xml.etree import ElementTree

from femspde.mesh.formats.text import damaged, decode


def parse_xml(content: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", decode(content)))
    except ElementTree.ParseError as error:
        raise damaged(f"its XML is cut short or malformed ({error})") from None
