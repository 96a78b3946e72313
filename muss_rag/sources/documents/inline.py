"""Runs of styled text to plain text in which no two numbers fuse."""

import re
from typing import Any, Literal

# A "gap" is a space, but only where words or numbers would otherwise touch.
Style = Literal["plain", "raised", "lowered", "note", "gap"]
# By the `vertAlign` of a run in Word or Excel.
OFFICE_STYLES: dict[str | None, Style] = {"superscript": "raised", "subscript": "lowered"}

_ORDINAL = re.compile(r"st|nd|rd|th|er?|re|ème|[oaºª]")
_TAKES_NO_POWER = re.compile(r"(?:[$€£¥₹] ?[\d.,]*|[.,;:!?%\"”])\Z")
_ONE_TERM = re.compile(r"[-−+]?(?:\d+(?:[.,]\d+)?|[^\W\d]+)|\([^()]*\)")
_NO_WIDTH = re.compile(r"0(?:\.0*)?[a-z%]*")
_ROMAN = {"m": 1000, "cm": 900, "d": 500, "cd": 400, "c": 100, "xc": 90, "l": 50, "xl": 40}
_ROMAN |= {"x": 10, "ix": 9, "v": 5, "iv": 4, "i": 1}


class Runs:
    """Gathers the text of a paragraph."""

    def __init__(self) -> None:
        self._runs: list[tuple[Style, list[str]]] = []

    def add(self, text: str | None, style: Style = "plain") -> None:
        if not text and style != "gap":
            return
        # Two notes in a row are two marks, but a power may come in several runs.
        if not self._runs or self._runs[-1][0] != style or style == "note":
            self._runs.append((style, []))
        self._runs[-1][1].append(text or "")

    def add_apart(self, text: str = "") -> None:
        """For a formula or a picture, and for the place of something that is left out."""
        self.add(text, "gap")
        self._runs.append(("plain", []))

    def take(self, *, verbatim: bool = False) -> str:
        """The text so far, which is then forgotten."""
        runs = [(style, text) for style, parts in self._runs if (text := "".join(parts)) or style == "gap"]
        self._runs = []
        pieces, tail, apart = [], "", False
        for at, (style, text) in enumerate(runs):
            if _is_fraction(runs, at):
                apart = True
            elif style not in ("plain", "gap") and not _is_fraction(runs, at - 2):
                text = _marked(text, style, tail)
            if (apart or style == "gap") and tail[-1:].isalnum() and text[:1].isalnum():
                text = " " + text
            pieces.append(text)
            tail = (tail + text[-30:])[-30:]
            # H₂O is one word, but log₂8 is not log28.
            digit_follows = at + 1 < len(runs) and runs[at + 1][1][:1].isdigit()
            apart = style != "plain" and (style != "lowered" or digit_follows)
        text = "".join(pieces)
        if verbatim:
            return text.strip("\n").rstrip()
        return "\n".join(line.strip() for line in re.sub(" {2,}", " ", text).split("\n")).strip()


def tick_box(is_ticked: bool) -> str:
    return " [x] " if is_ticked else " [ ] "


def _is_fraction(runs: list[tuple[Style, str]], at: int) -> bool:
    if not 0 <= at < len(runs) - 2:
        return False
    return runs[at][0] == "raised" and runs[at + 1][1] in ("/", "⁄") and runs[at + 2][0] == "lowered"


def _marked(text: str, style: Style, before: str) -> str:
    mark, after = text.strip(), " " * text[-1].isspace()
    if not any(map(str.isalnum, mark)):
        return text
    if style == "lowered":
        return f"_{_term(mark)}{after}" if before[-1:].isdigit() else text
    if style == "note" or mark.startswith("[") or _TAKES_NO_POWER.search(before):
        return f" [{mark.strip('[]')}]{after}"
    return text if before[-1:].isdigit() and _ORDINAL.fullmatch(mark) else f"^{_term(mark)}{after}"


def _term(text: str) -> str:
    return text if _ONE_TERM.fullmatch(text) else f"({text})"


def formula(element: Any) -> str:
    """MathML, or Office's own markup for formulas, on one line."""
    name = str(element.tag).rpartition("}")[2]
    if name.endswith("Pr") or name in ("annotation", "annotation-xml", "mphantom", "del"):
        return ""
    parts = [formula(child) for child in element if not str(child.tag).endswith("Pr")]
    signs = {
        str(sign.tag).rpartition("}")[2]: next(iter(sign.attrib.values()), "")
        for settings in element
        if str(settings.tag).endswith("Pr")
        for sign in settings
    }
    match name, parts:
        case "f" | "mfrac", [above, below] if signs.get("type") == "noBar" or _NO_WIDTH.fullmatch(
            element.get("linethickness", "")
        ):
            return f"{_term(above)} atop {_term(below)}"
        case ("d", [inner]) | ("mrow", ["(", inner, ")"]) if (
            " atop " in inner and signs.get("begChr", "(") == "("
        ):
            return f"({inner.replace(' atop ', ' choose ')})"
        case "f" | "mfrac", [above, below]:
            return f"{_term(above)}/{_term(below)}"
        case "sSup" | "msup", [base, power]:
            return f"{base}^{_term(power)}"
        case "sSub" | "msub" | "munder" | "limLow", [base, index]:
            return f"{base}_{_term(index)}"
        case "sSubSup" | "msubsup" | "munderover", [base, index, power]:
            return f"{base}_{_term(index)}^{_term(power)}"
        case ("rad", [degree, base]) | ("mroot", [base, degree]):
            return f"{_term(base)}^(1/{_term(degree)})" if degree else f"√{_term(base)}"
        case "msqrt", _:
            return f"√{_term(_in_a_row(parts))}"
        case "nary", [low, high, body]:
            ends = "".join(mark + _term(end) for mark, end in (("_", low), ("^", high)) if end)
            return f"{signs.get('chr', '∫')}{ends} {body}"
        case "d", _:
            return signs.get("begChr", "(") + ", ".join(parts) + signs.get("endChr", ")")
        case "m" | "mtable" | "eqArr", _:
            return "; ".join(parts)
        case "mr" | "mtr", _:
            return ", ".join(parts)
    # Office cuts a number into runs wherever it was edited.
    is_run = [str(child.tag).endswith("}r") for child in element if not str(child.tag).endswith("Pr")]
    return (element.text or "").strip() + _in_a_row(parts, is_run)


def _in_a_row(parts: list[str], is_run: list[bool] | None = None) -> str:
    pieces = [""]
    for at, part in enumerate(parts):
        if part:
            continues = is_run and is_run[at] and is_run[at - 1]
            touches = pieces[-1][-1:].isalnum() and part[0].isalnum()
            pieces.append(" " * (touches and not continues) + part)
    return "".join(pieces)


def numeral(number: int, like: str) -> str:
    """A list's number in the manner of `like`, which is "1", "01", "a", "A", "i" or "I"."""
    if like.lower() not in ("a", "i") or not 0 < number < 4000:
        return str(number).zfill(2 if like == "01" else 1)
    text = ""
    if like.lower() == "a":
        while number:
            number, letter = divmod(number - 1, 26)
            text = chr(ord("a") + letter) + text
    for letters, value in _ROMAN.items():
        count, number = divmod(number, value)
        text += letters * count
    return text.upper() if like.isupper() else text
