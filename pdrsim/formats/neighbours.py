"""The files beside an input that belong with it by its format's conventions."""

import re
from pathlib import Path

from pdrsim.formats.source import Source
from pdrsim.formats.table.headings import heading_of

DATA = (".csv", ".tsv", ".omx", ".tntp", ".xlsx", ".graph", ".demands")
COMPANIONS = re.compile(
    r"nodes?|zones?|centroids?|config|movements?|turns?|lane|segment|use_(group|definition)"
    r"|(link|lane|segment|movement)_tod|signal_\w+|settings"
)


def is_folder_format(links: Source) -> bool:
    """GMNS and AequilibraE keep a network as a folder of tables."""
    return links.format != "table" and heading_of(links.used.get("source")).joined in (
        "fromnodeid",
        "anode",
    )


def node_tables(links: Source) -> list[Path]:
    last = r"(?i)(link|edge)s?(?!.*(link|edge))"
    names = [re.sub(last, word, links.path.name) for word in ("node", "nodes")]
    paths = (links.path.with_name(name) for name in (*names, "node.csv", "nodes.csv"))
    return [path for path in paths if path != links.path and path.is_file()]


def neighbours(links: Source) -> list[Path]:
    if not links.path.is_file():
        return []
    try:
        paths = sorted(path for path in links.path.parent.iterdir() if path != links.path)
    except OSError:
        return []
    paths = [path for path in paths if Source(path).suffix in DATA or path.name == "settings.yml"]
    if is_folder_format(links):
        return paths
    if links.format in ("tntp", "repetita"):
        stem = re.sub(r"(?i)_net$", "", links.path.name.partition(".")[0])
        return [path for path in paths if re.match(rf"{re.escape(stem)}[_.]", path.name)]
    return [path for path in paths if COMPANIONS.fullmatch(path.name.partition(".")[0].lower())]
