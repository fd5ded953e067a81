"""Text for streams that cannot encode all of Unicode, such as a redirected Windows console."""

import codecs
import unicodedata

# The name of an error handler for `str.encode` and text streams.
SPELL_OUT = "geoextremes-spell-out"
_PLAIN = {"−": "-", "–": "-", "×": "x", "≤": "<=", "≥": ">=", "²": "^2", "±": "+-", "√": "sqrt"}


def printable(text: str, encoding: str | None) -> str:
    """The text, with the symbols that the encoding lacks spelt out."""
    return text.encode(encoding, SPELL_OUT).decode(encoding) if encoding else text


def _spelt(character: str) -> str:
    """Any other character is escaped, so that no two names come out alike."""
    if character in "γθξρνχΓΦΣ":
        return unicodedata.name(character).split()[-1].lower()
    return _PLAIN.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)
