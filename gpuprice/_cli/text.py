"""Keeps users' text from acting on a terminal."""

import click


def say(text: str) -> None:
    """One line on standard error."""
    click.echo(printable(text), err=True)


def printable(text: str) -> str:
    """Control and formatting characters appear as their escapes."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
