"""Prices contracts whose terms are on a GPU, and leaves the results there."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import AnyArray, Floats, Indices
from gpuprice._base.settings import Settings
from gpuprice._book.columns import COLUMNS, PLAIN_TERMS, Number
from gpuprice._book.rows import LEAST_RATE_TIMES_MATURITY, Rows, Status
from gpuprice._pde.backends.cuda import orders, trials
from gpuprice._pde.backends.cuda.backend import open_device
from gpuprice._pde.backends.cuda.device import Device
from gpuprice._pde.backends.cuda.pieces import within_memory
from gpuprice._pde.core.order import Order, Wanted
from gpuprice._pricing.pricer import Priced, greek_names, is_vanilla
from gpuprice._pricing.vanilla.contract import tabulate
from gpuprice._pricing.vanilla.engine import order_of

# The terms that may stay on the device.
NUMBERS = {name: own for name in PLAIN_TERMS if isinstance(own := COLUMNS[name], Number)}
_FIELDS = {name: PLAIN_TERMS.index(name) for name in NUMBERS}


class Spread(NamedTuple):
    """The terms on the host are `rows`, of `host_shape`. They and those `there` broadcast to `shape`."""

    rows: Rows
    host_shape: tuple[int, ...]
    there: Mapping[str, Any]
    shape: tuple[int, ...]

    def on_each_row(self, values: AnyArray, library: Any = np) -> Any:
        """From a value for each of the host's rows."""
        return library.broadcast_to(values.reshape(self.host_shape), self.shape).ravel()


def price_resident(
    spread: Spread, settings: Settings, price_on_host: Callable[[Indices, Mapping[str, Floats]], Priced]
) -> Priced:
    """`price_on_host` gets the rows that the vanilla engine leaves, with their terms from the device."""
    solver = "sweep" if settings.solver == "auto" else settings.solver
    device, size = open_device(settings.device, solver), math.prod(spread.shape)
    order = order_of(
        *tabulate(spread.rows.book), Wanted.GREEKS if settings.greeks else Wanted.PRICE, settings.tol
    )
    is_taken = is_vanilla(spread.rows.book, settings) & (spread.rows.status == np.uint8(Status.OK))
    cupy, channel = device.cupy, device.channels[0]
    results = device.empty_for_caller((2 + len(greek_names(spread.rows.book, settings)), size))

    def fill() -> tuple[Indices, dict[str, Floats]]:
        trials.prove_orders(device, solver, order)
        with channel.stream:
            there = {name: cupy.broadcast_to(own, spread.shape).ravel() for name, own in spread.there.items()}
            if len(results) > order.result_rows:  # The vanillas have no second asset.
                results[order.result_rows :] = 0.0
            within_memory(
                device,
                lambda budget: _fill(
                    device, solver, order, is_taken, spread._replace(there=there), results, budget
                ),
            )
            left = np.flatnonzero(channel.fetch(cupy.isnan(results[1])))
            if not left.size:
                return left, {}
            (places,) = channel.upload(left)
            return left, {name: channel.fetch(own[places]) for name, own in there.items()}

    def put_back(left: Indices, priced: Priced) -> None:
        with channel.stream:
            places, numbers = channel.upload(left, np.vstack([priced.price, priced.error, priced.greeks]))
            results[:, places] = numbers

    status, messages = np.zeros(size, dtype=np.uint8), {}
    left, values = device.run(fill) if size else (np.empty(0, dtype=np.intp), {})
    if left.size:
        priced = price_on_host(left, values)
        device.run(lambda: put_back(left, priced))
        status[left], messages = priced.status, {int(left[row]): own for row, own in priced.messages.items()}
    return Priced(results[0], results[1], results[2:], status, messages)


def _fill(
    device: Device, solver: str, order: Order, is_taken: AnyArray, spread: Spread, results: Any, budget: float
) -> None:
    """The order has a column for each of the host's rows. The error is NaN in a row that is left."""
    cupy, channel = device.cupy, device.channels[0]
    entries, pieces = orders.upload_entries(device, order), orders.most_pieces(order.terms)
    pieces = None if pieces is None else spread.on_each_row(pieces)
    from_host, is_taken = channel.upload(order.terms, is_taken)
    sources = spread.on_each_row(cupy.arange(is_taken.size), cupy)
    for chunk in orders.chunks_of(order, sources.size, budget):
        terms, is_valid = from_host.take(sources[chunk], axis=1), is_taken[sources[chunk]]
        for name, values in spread.there.items():
            own = terms[_FIELDS[name]]
            own[...] = values[chunk]
            is_valid &= (own >= NUMBERS[name].least) & (own <= NUMBERS[name].most)
        life = terms[_FIELDS["maturity"]]
        for name in "rate", "dividend_yield":
            is_valid &= terms[_FIELDS[name]] * life >= LEAST_RATE_TIMES_MATURITY
        # The engine declines a contract that has no time left.
        life[...] = cupy.where(is_valid, life, 0.0)
        own_order, own_pieces = (
            order._replace(terms=terms, entries=entries),
            None if pieces is None else pieces[chunk],
        )
        results[: order.result_rows, chunk] = orders.launch(
            device, channel, solver, own_order, own_pieces, orders.usual_room(order.tol), budget
        )
