"""A table of quotes, as it is read and as it is written again with its vols."""

from collections.abc import Collection

import polars as pl

from gpuprice._base.arrays import Indices
from gpuprice._io.tables.chains import CHAIN, Chain
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.opening import Input, open_source
from gpuprice._io.tables.results import result_frame, with_results
from gpuprice._io.tables.sample import Remarks
from gpuprice._market.arbitrage import KINDS
from gpuprice._market.quotes import Vols, check_quotes


class QuoteTable:
    """`rows`, `quotes`, `terms` and `offsets` are as `Chain.read` gives them, with crossed quotes invalid."""

    def __init__(self, table: Input, given: Given, underlying: str | None, remarks: Remarks) -> None:
        with open_source(table, CHAIN, given.reading, remarks.warn) as source:
            chain = Chain(source, given, remarks.about(table.name))
            chain.review()
            self.rows, self.quotes, self.terms, self.offsets = chain.read(underlying)
        check_quotes(self.rows, self.quotes)
        self.name, self.block, self._found = table.name, chain.block, chain.book_reader.reader.found

    def with_vols(self, vols: Vols, arbitrage: Indices, *others: pl.Series) -> pl.DataFrame:
        """As many rows as there are vols. `arbitrage` has places in KINDS."""
        height = vols.status.size
        results = result_frame(*vols).insert_column(
            len(vols.numbers), pl.Series("arbitrage", KINDS).gather(arbitrage)
        )
        added = _added_terms(self._found, self.terms).head(height)
        used = self.terms.select(pl.all().name.prefix("used_")).head(height)
        return with_results(self.block.frame.head(height), pl.DataFrame([*added, *results, *used, *others]))


def _added_terms(found: Collection[str], terms: pl.DataFrame) -> pl.DataFrame:
    """So that the output stands alone, it gains the terms that came from a symbol, a title or a flag."""
    names = ["underlying", "option_type", *["spot"] * ("forward" not in found or "spot" in found), "strike"]
    if "expiry" not in found and "maturity" not in found:
        names.append("expiry" if terms["expiry"].count() else "maturity")
    return pl.DataFrame([terms[name] for name in names if name not in found and terms[name].count()])
