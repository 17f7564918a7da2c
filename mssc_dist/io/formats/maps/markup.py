"""XML that can name no other file, and cannot fill the memory with entities."""

import re
from collections.abc import Iterable
from xml.etree import ElementTree

from mssc_dist.io.source import Source
from mssc_dist.io.table import check_shape

_PROLOGUE = r"\s*+(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\])?\s*>)\s*+)*+"
_DOCTYPE = re.compile(r"\s*+(?:(?:<\?.*?\?>|<!--.*?-->)\s*+)*+<!", re.DOTALL)


def starts_as(text: str, root: str) -> bool:
    return bool(re.match(rf"{_PROLOGUE}<(\w+:)?{root}[\s>/]", text[: 2**16], re.DOTALL))


def parse(source: Source, text: str, format: str, rows: Iterable[str]) -> ElementTree.Element:
    """The root, with no namespace in any tag. Each element of `rows` will be a row."""
    # Only a DOCTYPE declares entities. Further on, the word may stand in the HTML of a description.
    if _DOCTYPE.match(text):
        raise source.error(f"{format} has no DOCTYPE, which could name other files; remove it")
    check_shape(source, sum(text.count(f"<{tag}") for tag in rows), 1)
    content = text.lstrip()
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(content))
        raise source.error(f"the {format} is damaged: {str(error).partition(':')[0]}", line) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
