"""XML without entities, namespaces or bottomless nesting."""

import io
import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from pdrsim.formats.source import DEEPEST_NESTING, Source


def parse(source: Source) -> Element:
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", source.data)
    if declared and not source.encoding and not declared[1].lower().startswith(b"utf"):
        try:
            source.data.decode()
        except UnicodeError:
            source.encoding = declared[1].decode()
            vars(source).pop("text", None)
            source.notes.clear()
    depth, root = 0, Element("")
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", source.text)
    try:
        for event, root in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            root.tag = root.tag.rpartition("}")[2].lower()
            if depth > DEEPEST_NESTING:
                raise source.error(f"it nests more than {DEEPEST_NESTING} deep. Flatten it.")
    except DefusedXmlException:
        raise source.error("it declares XML entities, which are not read. Remove them.") from None
    except ParseError as error:
        raise source.error(f"the XML is broken ({error}). Repair it or export it again.") from None
    return root
