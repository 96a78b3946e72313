"""Where in its file a passage stands, as people are shown it."""

from collections.abc import Mapping
from typing import Any


def place_of(id: str, metadata: Mapping[str, Any]) -> str:
    """Such as `report.pdf, page 3`; the id if there is no source."""
    places = [
        f"{place} {metadata[place]}" for place in ("sheet", "row", "page", "slide") if place in metadata
    ]
    return ", ".join([str(metadata.get("source", id)), *places])
