"""How a file that a person saved is encoded."""

import codecs


def encoding(data: bytes) -> str:
    """UTF-8, unless a byte-order mark says UTF-16, as Windows writes it."""
    return "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
