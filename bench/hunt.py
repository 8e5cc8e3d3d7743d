"""Hunts for prices that miss by more than their `error`. Run: python bench/hunt.py [FAMILY]...

It draws contracts from awkward families, and prices each with gpuprice and with an independent solver. From
each family's worst, it then climbs toward the largest miss over `error`, and prints the contract that it ends
on. A miss is what the solver's own error cannot explain. The exit code is 1 if any drawn price misses.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import click
import numpy as np

from gpuprice._pricing.vanilla import engine, rules
from hunting.climbing import climb
from hunting.families import FAMILIES, Contract
from hunting.samples import Misses, Sample, confirmed, draw, misses


class Catch(NamedTuple):
    drawn: Misses
    climbed: Misses
    contract: Contract


@contextmanager
def without(names: tuple[str, ...]) -> Iterator[None]:
    """Sets constants of the error model to zero, for the compiled backends."""
    tables = rules.tabulated(rules.RULES._replace(**dict.fromkeys(names, 0.0))), rules.grids().schedules
    with patch.object(engine, "tables", return_value=tables):
        yield


def hunt(
    family: str,
    count: int,
    seeds: range,
    tol: float,
    rounds: int,
    store: Path | None = None,
    zeroed: tuple[str, ...] = (),
) -> Catch:
    with without(zeroed):
        sample = confirmed(Sample.joined([draw(family, count, seed, store) for seed in seeds]), tol)
        worst = climb(sample, tol, rounds, np.random.default_rng(seeds))
        return Catch(misses(sample, tol), misses(worst, tol), *worst.contracts())


@click.command(help=__doc__)
@click.argument("families", type=click.Choice(list(FAMILIES)), nargs=-1, metavar="[FAMILY]...")
@click.option(
    "--count", type=click.IntRange(1), default=500, show_default=True, help="For each family and seed."
)
@click.option("--seeds", type=(int, int), default=(1, 1), show_default=True, help="The first and the last.")
@click.option("--tol", type=float, default=1e-5, show_default=True)
@click.option("--rounds", type=click.IntRange(0), default=12, show_default=True, help="Of each climb.")
@click.option(
    "--store",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder that keeps the independent prices. Empty it when a family or the solver changes.",
)
@click.option(
    "--without",
    "zeroed",
    type=click.Choice([name for name in rules.Rules._fields if name.endswith(("_error", "_weight"))]),
    multiple=True,
    metavar="RULE",
    help="Set this constant of vanilla/rules.py to zero, to see what it is for.",
)
def main(
    families: tuple[str, ...],
    count: int,
    seeds: tuple[int, int],
    tol: float,
    rounds: int,
    store: Path | None,
    zeroed: tuple[str, ...],
) -> None:
    names, all_seeds = families or tuple(FAMILIES), range(seeds[0], seeds[1] + 1)
    one = partial(hunt, count=count, seeds=all_seeds, tol=tol, rounds=rounds, store=store, zeroed=zeroed)
    print(f"{'':26}{'drawn':>8}{'not ok':>8}{'missed':>8}{'worst miss over':>20}{'after the climb':>20}")
    print(f"{'':50}{'error':>12}{'tol':>8}{'error':>12}{'tol':>8}")
    catches = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, catch in zip(names, pool.map(one, names), strict=True):
            catches.append(catch)
            counts = catch.drawn.is_ok.size, np.sum(~catch.drawn.is_ok), np.sum(catch.drawn.of_error > 1.0)
            worst = (f"{own.of_error.max():12.2f}{own.of_tol.max():8.2f}" for own in catch[:2])
            print(f"{name:26}", *(f"{own:8,}" for own in counts), *worst, sep="", flush=True)
    print(f"\nThe worst: {max(catches, key=lambda catch: catch.climbed.of_error.max()).contract}")
    raise SystemExit(any(catch.drawn.of_error.max() > 1.0 for catch in catches))


if __name__ == "__main__":
    main()
