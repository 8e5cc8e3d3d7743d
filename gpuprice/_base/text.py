"""Keeps users' text from acting on a terminal, or reordering a page."""

# A message that shows more of a cell than this would bury its cure.
_LONGEST_QUOTE = 40


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with control characters escaped."""
    text = repr(cell if isinstance(cell, str | float | int) else str(cell))
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def printable(text: str) -> str:
    """Control and formatting characters appear as their escapes."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
