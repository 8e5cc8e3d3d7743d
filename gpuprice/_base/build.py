"""Which gpuprice this is."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

VERSION = version("gpuprice")
_PACKAGE = Path(__file__).parents[1]
# A wheel holds the kernels' source inside the package; a source tree, beside it.
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


@cache
def build() -> str:
    """The version, and a digest of the source. Installs from two commits may have the same version."""
    digest = hashlib.sha256()
    for folder, suffixes in (_PACKAGE, (".py", ".json")), (KERNELS, (".h", ".cu", ".cpp")):
        for path in sorted(own for own in folder.rglob("*") if own.suffix in suffixes):
            digest.update(path.read_text(encoding="utf-8").encode())
    return f"{VERSION}+{digest.hexdigest()[:10]}"
