"""Decodes a file's bytes as text, and its text as JSON."""

import codecs
import json
import re
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from app.core.errors import InvalidError, TooLargeError, describe
from app.core.nesting import is_deeper_than

MOST_BYTES = 32 * 2**20
MOST_NESTING = 64

Model = TypeVar("Model", bound=BaseModel)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(128, 256)}
# The first two take time that grows with the square of the length.
_NOT_FOR_FILES = ("punycode", "idna", "unicode-escape", "raw-unicode-escape")
_FENCE = re.compile(r"\s*```\w*[\r\n]+")


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise TooLargeError(f"the file is over the limit of {MOST_BYTES // 2**20} MiB; split it")


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InvalidError(f"cannot read it: {error.strerror}") from None
    check_size(len(data))
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text that is not Unicode is read as Windows-1252. Numbers and dates are the same in every such code page."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) * 3 > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if encoding and codecs.lookup(encoding).name in _NOT_FOR_FILES:
            raise LookupError("that is not an encoding of files")
        text = data.decode(encoding) if encoding else _utf8_or_cp1252(data)
    except (LookupError, ValueError) as error:
        raise InvalidError(f"the file cannot be read as {encoding!r}: {error}", "encoding") from None
    text = _unfenced(text.lstrip("\ufeff"))
    if not text.strip():
        raise InvalidError("the file is empty")
    return text


def is_in_a_code_page(data: bytes) -> bool:
    if data.startswith((b"PK\x03\x04", *(mark for mark, _ in _MARKS))) or 0 in data[:200]:
        return False
    return data.decode(errors="ignore").encode() != data


def _utf8_or_cp1252(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_AS_CP1252)


def _unfenced(text: str) -> str:
    """Without the backticks around a block that was copied from a chat or from Markdown."""
    fence = _FENCE.match(text)
    body = text[fence.end() :].rstrip() if fence else ""
    return "\n" + body[:-3] if body.endswith("```") else text


def parse_json(text: str) -> Any:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        before, after = text[: error.pos].rstrip(), text[error.pos :]
        cause = error.msg
        if after.startswith(("//", "/*", "#")):
            cause = "JSON allows no comments"
        elif (before.endswith(",") and after.startswith(("]", "}"))) or "trailing comma" in cause:
            cause = "JSON allows no comma after the last item"
        raise InvalidError(f"not valid JSON at line {error.lineno}, column {error.colno}: {cause}") from None
    except (RecursionError, ValueError):
        raise InvalidError("the JSON is nested too deeply, or holds a number of absurd length") from None
    if is_deeper_than(document, MOST_NESTING):
        raise InvalidError(f"the JSON is nested too deeply: more than {MOST_NESTING} levels")
    return document


def read_model(data: bytes, model: type[Model]) -> Model:
    try:
        return model.model_validate(parse_json(decode(data)))
    except ValidationError as error:
        field, message = describe(error.errors())[0]
        raise InvalidError(message, field or None) from None
