"""The names of columns, which people spell in more than one way."""

import unicodedata

LOOSE_NAMES = "triogram.loose_names"
"""In a frame's `attrs`: formulas may spell its column names with other capitals and spaces."""


def loose(name: str) -> str:
    """Return what is left of a column's name when capitals and spacing are ignored."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    # The reader drops the comment sign before a header, so `# rooms` must still find `rooms`.
    words = folded.replace("_", " ").strip().removeprefix("#").split()
    return "_".join(words)
