"""What a user says of how tables are written. Imports nothing heavy, so that `--help` is quick."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from gpuprice._base.errors import InputError
from gpuprice._base.settings import DATE_ORDERS

DECIMAL_MARKS = {"point": ".", "comma": ","}
# In place of a column's name, this says that none is in percent.
NO_PERCENT = "none"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """`column` has the header to read for a name, or "" for none. `encoding` is for text that is not UTF."""

    column: Mapping[str, str] = field(default_factory=dict)
    percent: tuple[str, ...] = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def given(
        cls,
        column: Mapping[str, str | None] | None = None,
        percent: str | Iterable[str] | None = None,
        **others: Any,
    ) -> Self:
        if not isinstance(column, Mapping | None):
            raise InputError(f"column is {column!r}: give a dict from names to headers")
        listed = [percent] if isinstance(percent, str) else percent or ()
        return cls(
            column={name: str(header or "") for name, header in (column or {}).items()},
            percent=tuple(sorted({name.strip() for names in listed for name in names.split(",")})),
            **others,
        )

    def __post_init__(self) -> None:
        for name, choices in ("date_order", DATE_ORDERS), ("decimal", tuple(DECIMAL_MARKS)):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} is {getattr(self, name)!r}: choose from {', '.join(choices)}")
        if self.encoding is not None:
            try:
                b"text".decode(codecs.lookup(self.encoding).name, "replace")
            except (LookupError, UnicodeError):
                raise InputError(
                    f"encoding is {self.encoding!r}: give the name of one, such as cp1251 or shift_jis"
                ) from None
