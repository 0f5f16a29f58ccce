"""The JSON object in a message, whatever the usual producers have wrapped it in."""

import codecs
import re
from contextlib import suppress

import msgspec
from msgspec import Raw

# Before the JSON: a Schema Registry's zero and the id of a schema, then a byte-order mark.
_FRAME = re.compile(rb"(?s)(?:\0.{4}(?=\s*\{|\xef\xbb\xbf))?(?:\xef\xbb\xbf)?")
_SIGNS = (b"\0", codecs.BOM_UTF8, b'"payload"', b'"op"')
_OBJECT = msgspec.json.Decoder(dict[str, Raw])  # which leaves numbers as they are written


def may_be_wrapped(data: bytes) -> bool:
    """A quick test of many messages at once."""
    return any(sign in data for sign in _SIGNS)


def unwrapped(value: bytes, target: str) -> bytes:
    """Return the row, or no bytes for a deletion. An object that has the `target` is a row.

    >>> unwrapped(b'{"schema": {}, "payload": {"op": "c", "after": {"sold": 1.50}}}', "sold")
    b'{"sold": 1.50}'
    """
    if value.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):
            value = value.decode("utf-16").encode()
    value = _FRAME.sub(b"", value, count=1)
    with suppress(msgspec.DecodeError, ValueError, RecursionError):
        while target not in (fields := _OBJECT.decode(value)):
            if {"schema", "payload"} <= fields.keys():  # Kafka Connect's
                value = bytes(fields["payload"])
            elif "op" in fields and not fields.keys().isdisjoint(("before", "after")):  # Debezium's
                value = bytes(fields.get("after", b"null"))
            else:
                break
            if value == b"null":
                return b""
            if value.startswith(b'"'):  # as they write a document that has no schema
                value = msgspec.json.decode(value, type=str).encode()
    return value
