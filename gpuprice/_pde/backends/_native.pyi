from collections.abc import Callable, Sequence

from gpuprice._base.arrays import Floats

def instruction_sets() -> list[str]: ...
def march(
    batches: Sequence[
        tuple[Floats, Floats, tuple[int, int, int, int, int], int, bool, int, Floats | None, Floats]
    ],
    iterates: bool,
    threads: int,
    instruction_set: str,
    meanwhile: Callable[[], None] | None = None,
) -> None: ...
def march_links(
    table: Floats,
    values: Floats,
    schedule: Floats,
    nodes: int,
    free_boundaries: int,
    is_first: bool,
    instruction_set: str,
    /,
) -> None: ...
def fill_order(
    terms: Floats,
    entries: Floats,
    wanted: int,
    tol: float,
    rules: Floats,
    schedules: Floats,
    results: Floats,
    iterates: bool,
    threads: int,
    instruction_set: str,
    /,
) -> None: ...
def run_task(
    kind: int,
    problems: Floats,
    entries: Floats,
    work: Floats,
    room: int,
    results: Floats,
    threads: int,
    instruction_set: str,
    /,
) -> None: ...
