"""Which choice a reply names. A reply that names none, or several, is left unparsed and never guessed at."""

import re

from muss_rag.evaluation.qa.questions import Question

_THINKING = re.compile(r"<think(?:ing)?>.*?(?:</think(?:ing)?>|\Z)", re.DOTALL)
_MARKUP = re.compile(r"</?answer>|\\boxed|\\text|[*_`$\"“”{}]")
_ANNOUNCEMENT = re.compile(
    r"\b(?<!wrong )(?<!incorrect )"
    r"(?:answer|(?:correct|best|right) (?:choice|option))(?:\s+(?:is|would be)\b\s*:?|\s*[:=])\s*",
    re.IGNORECASE,
)
_ALONE = re.compile(r"[\s(\['-]*([A-Za-z])[\s)\]'.,:;!]*")
# A capital that opens a sentence may be the article or the pronoun, so what follows must show it is a label.
_OPENING_LABEL = re.compile(
    r"(?:(?i:option|choice) )?[(\[']?([A-Z])"
    r"(?:[)\]]|'?[.,:;!]?[ \t\r]*(?:\n|\Z)|'?[.,:;]\s| [-–—(]| (?:because|since|as)\b"
    r"| is (?:the )?(?:correct|right|best|answer))"
)
_ALTERNATIVES = re.compile(r"\W*[A-Z]\W*?(?:,|/|\bor\b|\band\b)\W*[A-Z](?:[^\w ]|\s*\Z| (?:or|and|are)\b)")
_MARKED = re.compile(r"\*\*([A-Z])[.)]?\*\*|(?<![^\s(*])([A-Z])\)|\b(?i:option|choice) ([A-Z])\b")
_DOUBT = re.compile(r"\b(?:not|cannot|neither|wrong|incorrect)\b|n['’]t\b", re.IGNORECASE)


def without_thinking(reply: str) -> str:
    return _THINKING.sub("", reply).strip()


def parse_reply(reply: str, question: Question) -> str | None:
    """The letter of the choice that `reply` gives, by its letter or by its whole text."""
    reply = without_thinking(reply)
    plain = _MARKUP.sub("", reply).strip()
    marked = {"".join(groups) for groups in _MARKED.findall(reply)} & set(question.letters)
    # A model that corrects itself means its last announcement.
    for announcement in reversed(list(_ANNOUNCEMENT.finditer(plain))):
        if letter := _stated(plain[announcement.end() :].partition("\n")[0], question):
            return letter
    if _ALTERNATIVES.match(plain):
        return None
    labels = "".join(re.findall(r"^\(?([A-Z])[).] ", plain, re.MULTILINE))
    goes_through_the_choices = len(labels) > 1 and labels[:2] in question.letters
    if not goes_through_the_choices and (letter := _stated(plain, question)):
        return letter
    if (closing := _ALONE.fullmatch(plain.rpartition("\n")[2])) and closing[1] in question.letters:
        return closing[1]
    return marked.pop() if len(marked) == 1 and not _DOUBT.search(plain) else None


def _stated(text: str, question: Question) -> str | None:
    """The choice that `text` is, or opens with."""
    letters = question.letters
    if (alone := _ALONE.fullmatch(text)) and alone[1].upper() in letters:
        return alone[1].upper()
    same = [letter for letter, c in zip(letters, question.choices, strict=True) if _words(c) == _words(text)]
    if len(same) == 1 and _words(text):
        return same[0]
    label = _OPENING_LABEL.match(text)
    if not label or label[1] not in letters or _ALTERNATIVES.match(text):
        return None
    rejected = re.match(r"\s*is (?:not|wrong|incorrect)\b", text[label.end() :])
    return None if rejected else label[1]


def _words(text: str) -> list[str]:
    return _MARKUP.sub("", text).casefold().rstrip(". \r").split()
