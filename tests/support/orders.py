"""Orders for the vanilla engine, as a backend is given them."""

from unittest.mock import patch

import numpy as np

import gpuprice
from gpuprice._pde.backends import _native, cpu
from gpuprice._pde.core.order import PLAIN_FIELDS, Wanted
from gpuprice._pde.core.problem import FIELDS, TILT_ROW
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pricing.vanilla.engine import order_of
from hunting.families import DIMENSIONS, FAMILIES, Draw
from hunting.samples import table_of


def of_the_hunt(count, wanted, tol, without=()):
    """`count` contracts of each family that the vanilla engine takes. Quotes are their own prices."""
    points = np.random.default_rng(count).random((count, DIMENSIONS))
    families = [family for name, family in FAMILIES.items() if name not in ("absorbed", *without)]
    contracts = [family(Draw(own)) for family in families for own in points]
    if wanted == Wanted.IMPLIED_VOL:
        contracts = [own for own in contracts if not isinstance(own["vol"], list)]
    with patch.object(cpu, "fill_order", wraps=cpu.fill_order) as filled:
        priced = gpuprice.price_table(table_of(contracts), backend="cpu", tol=tol, percent="none")
    terms, entries = filled.call_args.args[:2]
    assert terms.shape[1] == len(contracts)
    terms[PLAIN_FIELDS - 1] = priced["price"]
    if wanted == Wanted.PROBES:  # Within four deviations of log x.
        probes = np.random.default_rng(count).uniform(-4, 4, (9, len(contracts)))
        terms = np.vstack([terms, probes * np.minimum(terms[5] * np.sqrt(terms[4]), 0.3)])
    return order_of(terms, entries, wanted, tol)


def march_by_kernel(batches):
    """What `host.solve` gives for links."""
    ended = []
    for batch in batches:
        nodes, values_row = batch.grid.nodes, TILT_ROW + 2 * batch.grid.steps
        table, before = batch.table[:values_row].copy(), batch.table[values_row:].T
        values = np.zeros((batch.size, max(nodes, before.shape[1])))
        values[:, : before.shape[1]] = before
        arguments = (
            schedule_of(batch.grid),
            nodes,
            batch.free_boundaries,
            not before.size,
            cpu.INSTRUCTION_SET,
        )
        _native.march_links(table, values, *arguments)
        ended.append(np.vstack([table[FIELDS:TILT_ROW], values[:, :nodes].T]))
    return ended
