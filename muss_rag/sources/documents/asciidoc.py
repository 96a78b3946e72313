"""AsciiDoc's headings, blocks and lists in Markdown's spelling, a line for a line."""

import re

from muss_rag.sources.documents.structure import COMMENTS, Document

_VERBATIM = re.compile(r"-{4,}|\.{4,}|\+{4,}|/{4,}|\|={3,}|```")
_CONTAINER = re.compile(r"={4,}|\*{4,}|_{4,}|--")
_HEAD = re.compile(r"\[(NOTE|TIP|IMPORTANT|WARNING|CAUTION)\]|\.([^\s.].*)")
# Settings, a block's attributes, an anchor, a page break and the sign that continues an item.
_UNSEEN = re.compile(r":!?[\w-]+!?:(?: .*)?|\[[^\]]*\]\]?|<<<|\+|(?:ifn?def|ifeval|endif|toc)::.*")
_SETTING = re.compile(r"^:([\w-]+): +(.{1,200})$")
_REFERENCE = re.compile(r"(?<!\\)\{([\w-]+)\}")
_SPELLINGS = [
    (re.compile(r"(={1,6}) (.*)"), lambda found: f"{'#' * len(found[1])} {found[2]}"),
    (re.compile(r"(\*{1,5}) (.*)"), lambda found: f"{'   ' * (len(found[1]) - 1)}- {found[2]}"),
    (re.compile(r"(\.{1,5}) (.*)"), lambda found: f"{'   ' * (len(found[1]) - 1)}1. {found[2]}"),
    (re.compile(r"image::[^\[]*\[([^,\]]*).*"), lambda found: f"![{found[1]}]()"),
    (re.compile(r"(\w[^:]*)::"), lambda found: f"{found[1]}:"),
]


def as_markdown(document: Document, text: str) -> str:
    lines = [line.rstrip() for line in text.split("\n")]
    # `heads` has the lines right above that say what a block is: its title, or its kind of admonition.
    fence, heads, containers = "", list[int](), list[str]()
    settings: dict[str, str] = {}
    for at, typed in enumerate(lines):
        document.count_repeated(sum(len(settings.get(name, "")) for name in _REFERENCE.findall(typed)))
        is_code = fence and fence[0] != "|"
        line = typed if is_code else _REFERENCE.sub(lambda name: settings.get(name[1], name[0]), typed)
        head = None if fence else _HEAD.fullmatch(line)
        if fence or _VERBATIM.fullmatch(line):
            is_comment, is_mark = (fence or line)[0] == "/", not fence or line == fence
            lines[at] = "" if is_comment else "~" * 20 if is_mark else line
            document.left_out[COMMENTS] += is_comment and not fence
            fence = "" if line == fence else fence or line
        elif line in containers[-1:]:
            lines[at] = ":::"
            containers.pop()
        elif _CONTAINER.fullmatch(line):
            lines[at] = "::: {" + " ".join(lines[above] for above in heads) + "}"
            for above in heads:
                lines[above] = ""
            containers.append(line)
        elif head:
            lines[at] = head[1] or head[2]
        elif line.startswith("//") or _UNSEEN.fullmatch(line):
            document.left_out[COMMENTS] += line.startswith("//")
            settings.update(_SETTING.findall(line))
            lines[at] = ""
        else:
            spelled = (spell(found) for form, spell in _SPELLINGS if (found := form.fullmatch(line)))
            lines[at] = next(spelled, line)
        heads = [*heads[-1:], at] if head else []
    return "\n".join(lines)
