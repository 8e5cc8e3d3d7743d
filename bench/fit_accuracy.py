"""Fits random chains whose truth is known, for docs/accuracy.md. Run: python bench/fit_accuracy.py"""

import click
import numpy as np
import polars as pl

import gpuprice
from chains import RATE, TODAY, Underlying


def local_vol_miss(fitted: gpuprice.FitResult) -> float:
    """The worst miss of a European's vol on the local vol, between the 10-delta strikes."""
    grid, terms = fitted.grid, fitted.market.drop("underlying").row(0, named=True)
    terms |= {name: grid[name].to_numpy() for name in ("strike", "maturity")}
    terms |= {"option_type": np.where(grid["strike"] > grid["forward"], "call", "put")}
    terms |= {"as_of": TODAY, "exercise": "european"}
    prices = gpuprice.price(**terms, local_vol=next(iter(fitted.local_vol.values()))).price
    vols = gpuprice.implied_vol(**terms, market_price=prices, tol=1e-7).implied_vol
    return float(np.abs(vols - grid["vol"].to_numpy()).max(initial=0.0))


@click.command(help=__doc__)
@click.option("--seeds", nargs=2, default=(1000, 1099), help="The first and the last.")
def main(seeds: tuple[int, int]) -> None:
    parts, local_misses = [], []
    for seed in range(seeds[0], seeds[1] + 1):
        fitted = gpuprice.fit_market(Underlying.drawn(seed).chain(seed), rate=RATE, as_of=TODAY)
        parts.append(fitted.quotes.join(fitted.forwards, on="expiry").with_columns(seed=seed))
        local_misses.append(local_vol_miss(fitted))
    quotes = pl.concat(parts, how="vertical_relaxed")
    forward_miss, is_stale = (pl.col("forward") - pl.col("true_forward")).abs(), pl.col("stale")
    vol_miss = (pl.col("fitted_vol") - pl.col("true_vol")).filter(pl.col("deviations").abs() < 1.5)
    forwards = quotes.unique(["seed", "expiry"]).select(
        forward_rms=(forward_miss / pl.col("forward")).pow(2).mean().sqrt(),
        within_forward_error=(forward_miss <= pl.col("forward_error")).mean(),
    )
    figures = quotes.select(
        quotes=pl.len(),
        vol_rms=vol_miss.pow(2).mean().sqrt(),
        inside=pl.col("within_spread").filter(~is_stale).mean(),
        stale=is_stale.sum(),
        stale_marked=(is_stale & pl.col("outlier")).sum(),
        others_marked=(~is_stale & pl.col("outlier")).sum(),
        worst_local_vol=max(local_misses),
    )
    for name, figure in forwards.hstack(figures).row(0, named=True).items():
        print(f"{name:22}{figure:.6g}")


if __name__ == "__main__":
    main()
