"""XML without entities, namespaces or bottomless nesting."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from pdrsim.inputs.formats.files import DEEPEST_NESTING
from pdrsim.inputs.formats.source import Source


def parse(source: Source, read: str) -> Element:
    """`read` lists the tags and attributes that the format uses. All others are accounted for."""
    depth, root, understood = 0, Element(""), set(read.split())
    unread, unread_depth = "", 0
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", source.text)
    try:
        for event, root in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            tag = root.tag.rpartition("}")[2]
            root.tag = tag.lower()
            if depth < unread_depth:
                unread_depth = 0
                source.log.hold(f"<{unread}>", _contents(root))
            elif event == "start" and not unread_depth and root.tag not in understood:
                unread, unread_depth = tag, depth
            elif event == "start" and not unread_depth:
                for key, value in root.attrib.items():
                    if key.lower() not in understood and not key.startswith("{"):  # Not a schema.
                        source.log.hold(key, [value])
            if depth > DEEPEST_NESTING:
                raise source.error(f"it nests more than {DEEPEST_NESTING} deep. Flatten it.")
    except DefusedXmlException:
        raise source.error("it declares XML entities, which are not read. Remove them.") from None
    except ParseError as error:
        raise source.error(f"the XML is broken ({error}). Repair it or export it again.") from None
    return root


def _contents(element: Element) -> Iterator[str]:
    for inner in element.iter():
        yield (inner.text or "").strip()
        yield from inner.attrib.values()
