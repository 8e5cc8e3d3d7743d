"""What manifest.json says of a run."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np

from gpuprice._base.settings import Settings
from gpuprice._io.options import Reading
from gpuprice._risk.valuing import VERSION

# Of the whole folder. A change that an earlier reader would misread raises it.
FORMAT_VERSION = 1


def identity(
    as_of: date,
    inputs: Mapping[str, Mapping[str, str]],
    terms: Mapping[str, object],
    settings: Settings,
    reading: Reading,
    chunk_rows: int,
) -> dict[str, Any]:
    """All that decides a run's chunks. The backend does not, except that cuSPARSE has bits of its own."""
    with np.printoptions(threshold=np.iinfo(np.intp).max, floatmode="unique"):
        fills = {name: str(term) for name, term in terms.items() if term is not None}
    method = (
        "tol",
        "early_asian_tol",
        "method",
        "scheme",
        "solver",
        "nodes",
        "steps",
        *["backend"] * (settings.solver == "gtsv"),
    )
    return {
        "product": "gpuprice",
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        "as_of": as_of.isoformat(),
        "inputs": dict(inputs),
        "settings": {name: getattr(settings, name) for name in method}
        | {"chunk_rows": chunk_rows, "terms": fills, "reading": asdict(reading)},
    }
