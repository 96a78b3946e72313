"""A row of tabs stands apart from the panels that it names. This finds each panel's name."""

from collections.abc import Mapping
from dataclasses import dataclass, field

Attributes = Mapping[str, str]

# Material for MkDocs and sphinx-design make tabs without ARIA's roles.
_ROLES_BY_CLASS = {
    "tabbed-labels": "tablist",
    "tabbed-block": "tabpanel",
    "sd-tab-set": "tablist",
    "sd-tab-content": "tabpanel",
}


def role_of(attributes: Attributes) -> str:
    by_class = (_ROLES_BY_CLASS.get(name) for name in attributes.get("class", "").split())
    return attributes.get("role") or next(filter(None, by_class), "")


@dataclass
class Tabs:
    """The tabs of one row whose panels are yet to come."""

    is_open: bool = False
    """Whether the reader is within the row, where a <label> is a tab too."""
    _in_order: list[str] = field(default_factory=list)
    _by_link: dict[tuple[str, str], str] = field(default_factory=dict)
    _n_panels: int = 0

    def add(self, name: str, tab: Attributes) -> None:
        self._in_order.append(name)
        for theirs, own in ("aria-labelledby", "id"), ("id", "aria-controls"):
            if tab.get(own):
                self._by_link[theirs, tab[own]] = name

    def name_of(self, panel: Attributes) -> str:
        """By an id where there is one, since a page may hold only some of the panels. Else by the order."""
        at, self._n_panels = self._n_panels, self._n_panels + 1
        linked = (self._by_link.get(attribute) for attribute in panel.items())
        return next(filter(None, linked), self._in_order[at] if at < len(self._in_order) else "")
