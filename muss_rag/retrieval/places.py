"""Where in its file a passage stands, as people are shown it."""

from collections.abc import Mapping
from typing import Any


def place_of(id: str, metadata: Mapping[str, Any]) -> str:
    """Such as `guide.md:12` or `report.pdf, page 3`; the id if there is no source."""
    # The frameworks' PDF loaders may count pages from 0, and give the printed number beside that.
    if metadata.get("page_label"):
        metadata = {**metadata, "page": metadata["page_label"]}
    places = [
        f"{place} {metadata[place]}"
        for place in ("sheet", "row", "page", "slide", "cell")
        if place in metadata
    ]
    line = f":{metadata['start_line']}" if "source" in metadata and "start_line" in metadata else ""
    return ", ".join([f"{metadata.get('source', id)}{line}", *places])
