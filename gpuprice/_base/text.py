"""Keeps users' text from acting on a terminal, or reordering a page."""


def printable(text: str) -> str:
    """Control and formatting characters appear as their escapes."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
