"""One implicit step's equations. kernels/step.h repeats this operation for operation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from gpuprice._arrays import Flags, Floats
from gpuprice._pde.mesh import Mesh, exponential
from gpuprice._pde.problem import NEGLIGIBLE, Problems


class Stencil:
    """The fourth-order compact three-point stencil, M (u_t + decay u) = A u, with

    A = (lower, -lower - upper, upper),   M = (m (1 - peclet), 1 - 2 m, m (1 + peclet)),   m = 1/12.
    """

    def __init__(self, problems: Problems, mesh: Mesh) -> None:
        self.stiffness = problems.diffusion / (mesh.spacing * mesh.spacing)
        self.peclet = problems.drift * mesh.spacing / problems.diffusion * 0.5
        even = 1.0 + self.peclet * self.peclet * (1 / 3)
        self.lower = self.stiffness * (even - self.peclet)
        self.upper = self.stiffness * (even + self.peclet)
        # The rate at which exp(z) grows under the equation.
        self.mode = problems.diffusion + problems.drift - problems.decay


class Step(NamedTuple):
    """The linear complementarity problem min(T u - rhs, u - obstacle) = 0, where T u is

        u[0] - up u[1]                                       in the first row,
        -down u[i-1] + (1 + down up) u[i] - up u[i+1]        inside,
        -down u[n-2] + u[n-1]                                in the last.

    With these end rows T factors with constant multipliers, from either end. `down` and `up` lie in
    [0, 1) and have shape (problems,); `rhs` and `obstacle` have shape (nodes, problems). Each row has
    been multiplied by `scale` to take this form.
    """

    down: Floats
    up: Floats
    scale: Floats
    rhs: Floats
    obstacle: Floats
    two_sided: bool


# From a step and a guess at its solution: the solution, and whether each problem converged.
StepSolver: TypeAlias = Callable[[Step, Floats], tuple[Floats, Flags]]


def build_step(
    problems: Problems, mesh: Mesh, stencil: Stencil, when: Floats, history: Sequence[Floats], two_sided: bool
) -> Step:
    """The step to the time in `when`, a row of the schedule, from `history`, newest first."""
    xp = mesh.xp
    time, now, *past = when.tolist()
    # The floor only keeps a far too coarse step finite when decay is negative.
    shift = xp.maximum(now + problems.decay, 0.5 * now)
    # On very short steps m is cut, to keep the M-matrix that every solver relies on.
    mass = xp.minimum(stencil.stiffness / shift, 1 / 12)
    mass_lower = mass * (1.0 - stencil.peclet)
    mass_upper = mass * (1.0 + stencil.peclet)
    lower = xp.maximum(stencil.lower - shift * mass_lower, 0.0)
    upper = xp.maximum(stencil.upper - shift * mass_upper, 0.0)
    total, difference = lower + upper, lower - upper
    scale = 2.0 / (shift + total + xp.sqrt(shift * (shift + 2.0 * total) + difference * difference))
    down, up = lower * scale, upper * scale

    blend = past[0] * history[0] + past[1] * history[1] + past[2] * history[2] + past[3] * history[3]
    rhs = xp.empty_like(blend)
    rhs[1:-1] = (
        mass_lower * scale * blend[:-2]
        + (1.0 - 2.0 * mass) * scale * blend[1:-1]
        + mass_upper * scale * blend[2:]
    )

    exponents = (
        mesh.bottom + problems.growth * time,
        problems.decay * -time,
        mesh.bottom + stencil.mode * time,
    )
    powers = exponential(xp, xp.stack(exponents))
    bottom_part, free_level, free_part = powers[0], powers[1], powers[2]

    def far_field(factor: Floats | float) -> Floats:
        larger = xp.maximum(1.0 - bottom_part * factor, free_level - free_part * factor)
        field: Floats = xp.maximum(larger, NEGLIGIBLE)
        return field

    # The end rows let any departure from the far field fade as it would on an endless mesh.
    rhs[0] = far_field(1.0) - up * far_field(mesh.ratio)
    rhs[-1] = far_field(mesh.span * mesh.ratio) - down * far_field(mesh.span)
    return Step(down, up, scale, rhs, mesh.obstacle(bottom_part), two_sided)
