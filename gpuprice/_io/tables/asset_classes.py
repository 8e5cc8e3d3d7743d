"""Reads what a broker calls a row: a stock, an option, a future or cash."""

import re
from enum import IntEnum

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices
from gpuprice._io.tables.results import groups_of

CASH = r"(?i)\bcash\b|money m(?:ar)?ke?t|\bsweep\b|pending activity"


class Asset(IntEnum):
    UNKNOWN, OTHER, CASH, STOCK, FUTURE, OPTION, FUTURES_OPTION = range(7)


OPTIONS = {Asset.OPTION, Asset.FUTURES_OPTION}
# The first that fits counts, as in "Equity and Index Options".
_WORDS = {
    Asset.FUTURES_OPTION: r"^fop$|fut.*opt|opt.*fut",
    Asset.OPTION: r"^opt$|(?<![a-z])options?$",
    Asset.CASH: CASH,
    Asset.FUTURE: r"^fut(?:ures?)?$",
    Asset.STOCK: r"^stk$|^shares?$|\b(?:stocks?|equity|equities|etfs?|adr|reit|mutual funds?)\b",
    Asset.OTHER: r"bond|fixed income|warrant|forex|crypto|^cfd$|^war$|treasury|^bill$",
}


def class_of(text: str) -> Asset:
    return next((kind for kind, words in _WORDS.items() if re.search(words, text.lower())), Asset.UNKNOWN)


def classes_of(texts: pl.Series) -> Indices:
    firsts, places = groups_of(texts)
    return np.array([class_of(text or "") for text in texts[firsts]], dtype=np.intp)[places]
