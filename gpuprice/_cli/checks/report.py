"""The file that a user can send back. It has the machine and the runs, and none of the user's contracts."""

import json
import platform
import re
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import distributions
from typing import Any

from gpuprice._base.build import build
from gpuprice._base.errors import BackendUnavailableError
from gpuprice._base.settings import Settings, available_cpus
from gpuprice._cli.checks.backends import Comparison
from gpuprice._cli.checks.timings import Timing
from gpuprice._pde.backends.cuda.backend import describe

FORMAT_VERSION = 1
_PACKAGES = re.compile(r"numpy|polars|scipy|cupy.*|nvidia-.*")


def report(comparison: Comparison, timings: list[Timing], agrees: bool, settings: Settings) -> bytes:
    gpu = None
    with suppress(BackendUnavailableError):
        gpu = describe(settings.device)
    packages = {own.name: own.version for own in distributions() if _PACKAGES.fullmatch(own.name or "")}
    content: dict[str, Any] = {
        "product": "gpuprice",
        "format_version": FORMAT_VERSION,
        "build": build(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "agrees": agrees,
        "tol": settings.tol,
        "host": {
            "platform": platform.platform(),
            "cores": available_cpus(),
            "python": platform.python_version(),
        },
        "packages": dict(sorted(packages.items())),
        "gpu": gpu,
        "runs": {
            label: vars(run) | {"backend": run.backend.detail} for label, run in comparison.runs.items()
        },
        "not_run": {label: str(reason) for label, reason in comparison.absent.items()},
        "timings": [own._asdict() for own in timings],
    }
    return (json.dumps(content, indent=2) + "\n").encode()
