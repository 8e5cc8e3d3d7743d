"""Failures that stop a whole call. The command line shows their text, and exits with status 2."""


class InputError(ValueError):
    """A setting, argument or file that cannot be used."""


class NamedInputError(InputError):
    """One whose text names its file already."""


class OutputError(OSError):
    """Results that cannot be written where they were asked for."""


class BackendUnavailableError(RuntimeError):
    """The backend cannot run on this machine. The text names the cure."""


class BackendMismatchError(BackendUnavailableError):
    """The backend runs, but its results are wrong."""
