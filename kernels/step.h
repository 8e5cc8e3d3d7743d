// One implicit step's equations. The twin of gpuprice/_pde/step.py, operation for operation.

template <class Lane>
struct Stencil {
  Lane stiffness, peclet, lower, upper, mode;

  KERNEL_FN Stencil(const Problem<Lane>& problem, const Mesh<Lane>& mesh) {
    stiffness = problem.diffusion / (mesh.spacing * mesh.spacing);
    peclet = problem.drift * mesh.spacing / problem.diffusion * 0.5;
    const Lane even = 1.0 + peclet * peclet * (1.0 / 3.0);
    lower = stiffness * (even - peclet);
    upper = stiffness * (even + peclet);
    mode = problem.diffusion + problem.drift - problem.decay;
  }
};

// Interior rows are -down*u[i-1] + (1 + down*up)*u[i] - up*u[i+1] = rhs[i]. The obstacle at node i is
// 1 - bottom_part*ratio^i.
template <class Lane>
struct Step {
  Lane scale, down, up, mass_lower, mass_centre, mass_upper, bottom_part, bottom_rhs, top_rhs;

  KERNEL_FN Step(const Problem<Lane>& problem, const Mesh<Lane>& mesh, const Stencil<Lane>& stencil,
                 const TimeStep& when) {
    const Lane shift = maximum(when.now + problem.decay, Lane(0.5 * when.now));
    const Lane mass = minimum(stencil.stiffness / shift, Lane(1.0 / 12.0));
    mass_lower = mass * (1.0 - stencil.peclet);
    mass_upper = mass * (1.0 + stencil.peclet);
    const Lane lower = maximum(stencil.lower - shift * mass_lower, Lane(0.0));
    const Lane upper = maximum(stencil.upper - shift * mass_upper, Lane(0.0));
    const Lane sum = lower + upper, difference = lower - upper;
    scale = 2.0 / (shift + sum + square_root(shift * (shift + 2.0 * sum) + difference * difference));
    down = lower * scale;
    up = upper * scale;
    mass_lower = mass_lower * scale;
    mass_centre = (1.0 - 2.0 * mass) * scale;
    mass_upper = mass_upper * scale;

    bottom_part = exponential(mesh.bottom + problem.growth * when.time);
    const Lane free_level = exponential(problem.decay * -when.time);
    const Lane free_part = exponential(mesh.bottom + stencil.mode * when.time);
    const auto far_field = [&](Lane factor) {
      return maximum(maximum(1.0 - bottom_part * factor, free_level - free_part * factor), Lane(NEGLIGIBLE));
    };
    bottom_rhs = far_field(Lane(1.0)) - up * far_field(mesh.ratio);
    top_rhs = far_field(mesh.span * mesh.ratio) - down * far_field(mesh.span);
  }
};

// The last four solutions, newest first.
template <class Line>
struct History {
  Line first, second, third, fourth;

  KERNEL_FN auto blend(const TimeStep& when, int i) const {
    return when.past[0] * first[i] + when.past[1] * second[i] + when.past[2] * third[i] +
           when.past[3] * fourth[i];
  }
};
