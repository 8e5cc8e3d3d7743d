"""Lines on standard error."""

import click

from gpuprice._base.text import printable


def say(text: str) -> None:
    click.echo(printable(text), err=True)


def note(text: str) -> None:
    say(f"Note: {text}")


def warn(text: str) -> None:
    say(f"Warning: {text}")
