"""Open a user's file within the limits on its size, and decode its text."""

import codecs
import os
import re
from pathlib import Path

from crabtools.data.validation import InputError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000

FilePath = str | os.PathLike[str]

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]


def contents(path: FilePath) -> bytes:
    """The bytes of a file that is neither empty nor too large."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError("It is a folder. Give the path of a file in it.")
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file at {file.absolute()}. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"It cannot be opened ({error.strerror}). Close it in any other program, and check "
            "that you may read it."
        ) from error
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"It is larger than the limit of {MAX_BYTES / 1e6:g} MB. Keep only the columns and "
            "years that you need."
        )
    if not raw.strip():
        raise InputError("It is empty. Save or export it again.")
    return raw


def checked_path(path: object) -> Path:
    """The argument as a path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(path)


def likely_encoding(raw: bytes) -> str:
    """A code page other than the Western one to suggest. Short files allow no more than a hint."""
    from charset_normalizer import from_bytes

    # Mac Roman keeps its small accented letters where the Windows pages keep punctuation.
    in_words = re.findall(rb"(?<=[a-z])[\x80-\x9f]|[\x80-\x9f](?=[a-z])", raw[:100_000], re.I)
    if 2 * len(in_words) > len(re.findall(rb"[\x80-\xff]", raw[:100_000])):
        return "mac_roman"
    matches = from_bytes(raw[:100_000], cp_isolation=_CODE_PAGES)
    return next((match.encoding for match in matches if match.encoding != "cp1252"), "cp1250")


def _marked(raw: bytes) -> str | None:
    """The encoding that a file shows by its byte-order mark, or by the zero bytes of UTF-16."""
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = (raw[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) > len(raw[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _check_not_mixed(raw: bytes) -> None:
    """Refuse UTF-8 with a stray byte, since a code page would garble all its other accents."""
    text = raw.decode("utf-8", "replace")
    unreadable = text.count("\ufffd")
    accented = len(text) - len(text.encode("ascii", "ignore")) - unreadable
    if 0 < unreadable < accented:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"It is UTF-8, but for a character on line {line}. Retype that character, and save "
            "the file as 'CSV UTF-8'."
        )


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether the Western code page had to be assumed for it."""
    marked = _marked(raw)
    if encoding:
        names = [encoding]
    elif marked:
        names = [marked]
    else:
        names = ["utf-8", "cp1252"]
    for name in names:
        try:
            text = raw.decode(name)
        except UnicodeError:
            if not encoding and name.startswith("utf-8"):
                _check_not_mixed(raw)
            continue
        except (LookupError, TypeError):
            raise InputError(
                f"There is no encoding {name!r}. Use a name such as 'utf-8' or 'cp1252'."
            ) from None
        if "\0" not in text:
            return text.removeprefix("\ufeff"), name == "cp1252" and not encoding
    if not encoding and b"\0" in raw:
        raise InputError("It is not text, or is damaged. Save it again as CSV or xlsx.")
    raise InputError(
        f"It is not text in the encoding {' or '.join(names)}. Save it as 'CSV UTF-8', or name "
        f"its encoding, perhaps encoding={marked or likely_encoding(raw)!r}."
    )
