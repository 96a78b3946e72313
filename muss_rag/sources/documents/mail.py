"""An e-mail, or a web page saved as one: the subject and the body."""

from collections.abc import Iterator
from contextlib import suppress
from email import message_from_bytes
from email.policy import EmailPolicy
from email.utils import parsedate_to_datetime
from typing import Any

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.decoding import decode, web_encoding
from muss_rag.sources.documents.html import read_html
from muss_rag.sources.documents.structure import Block, Document
from muss_rag.sources.documents.text import read_plain_text

_LONGEST_HEADER = 2000


class _ShortHeaders(EmailPolicy):
    """Parsing a header takes more than linear time."""

    def header_fetch_parse(self, name: str, value: str) -> Any:
        return super().header_fetch_parse(name, value[:_LONGEST_HEADER])


def read_mail(document: Document, encoding: str | None) -> None:
    path, document.place_key = document.path, ""
    with limits.named_failures(path, "an e-mail"):
        limits.check_file(path)
        limits.check_size(path, path.stat().st_size, limits.MAX_MARKUP_BYTES, "Remove its attachments.")
        limits.check_lines(path)
        data = path.read_bytes()
        if data.startswith((b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf")):  # An editor has saved it again.
            data = decode(path, data).encode()
        message = message_from_bytes(data.lstrip(), policy=_ShortHeaders())
        if not any(name in message for name in ("from", "subject", "date", "content-type")):
            raise ValueError("it has no From, Subject or Date line")
        if message.get_content_subtype() in ("encrypted", "pkcs7-mime", "x-pkcs7-mime"):
            raise InputError(f"{path} is encrypted. Save a decrypted copy.")
        document.title = str(message.get("subject", ""))
        document.metadata = {name: str(message[name]) for name in ("from", "to") if message[name]}
        with suppress(ValueError):
            document.metadata["date"] = parsedate_to_datetime(str(message.get("date", ""))).isoformat()
        document.blocks = [Block("heading", document.title, 0), *_blocks(document, message, encoding)]


def _blocks(document: Document, part: Any, encoding: str | None) -> Iterator[Block]:
    kind = part.get_content_type()
    if kind == "multipart/alternative" and part.is_multipart():
        # The versions say the same, and only HTML keeps tables and headings.
        versions = sorted(part.get_payload(), key=lambda version: version.get_content_type() == "text/plain")
        readable = (v for v in versions if v.is_multipart() or v.get_content_subtype() in ("html", "plain"))
        yield from next(filter(None, (list(_blocks(document, v, encoding)) for v in readable)), [])
    elif part.is_multipart():
        for inner in part.get_payload():
            if kind == "message/rfc822":
                yield Block("heading", str(inner.get("subject", "")), 1)
            yield from _blocks(document, inner, encoding)
    elif kind in ("text/plain", "text/html") and not part.is_attachment():
        text = _text(document, part, encoding)
        yield from read_html(document, text)[0] if kind == "text/html" else read_plain_text(document, text)
    else:
        document.left_out[
            f"attachments named {part.get_filename()!r}" if part.get_filename() else "attachments"
        ] += 1


def _text(document: Document, part: Any, encoding: str | None) -> str:
    data = part.get_payload(decode=True) or b""
    if any("Base64Length" in type(defect).__name__ for defect in part.defects):
        raise ValueError("its base64 is cut short")  # The library then hands the base64 itself over.
    stated = web_encoding(part.get_content_charset(""))
    text = decode(document.path, data, stated or encoding, html=part.get_content_subtype() == "html")
    if str(part.get_param("format")).lower() == "flowed":
        # A space at the end of a line marks where the sender's program wrapped it.
        return text.replace(" \n", "" if str(part.get_param("delsp")).lower() == "yes" else " ")
    return text
