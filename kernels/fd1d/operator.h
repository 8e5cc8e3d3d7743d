// One implicit step's equations. The twin of gpuprice/_pde/fd1d/operator.py, operation for operation.

// An inner node's equation is -down*u[i-1] + (1 + down*up)*u[i] - up*u[i+1] = rhs[i].
template <class Lane>
struct OperatorRow {
  Lane down, up, softness, pull_lower, pull_upper, mass_lower, mass_centre, mass_upper;
};

template <class Lane>
KERNEL_FN OperatorRow<Lane> scaled_row(Lane stiffness, Lane even, Lane odd, Lane mass_lower, Lane mass_centre,
                                       Lane mass_upper, Lane shift, Lane surplus) {
  const Lane pull_lower = stiffness * (even - odd), pull_upper = stiffness * (even + odd);
  const Lane lower = maximum(pull_lower - shift * mass_lower, Lane(0.0));
  const Lane upper = maximum(pull_upper - shift * mass_upper, Lane(0.0));
  const Lane sum = lower + upper, difference = lower - upper;
  const Lane scale =
      2.0 / (surplus + sum + square_root(surplus * (surplus + 2.0 * sum) + difference * difference));
  return {lower * scale,      upper * scale,      0.5 / stiffness,     pull_lower * scale,
          pull_upper * scale, mass_lower * scale, mass_centre * scale, mass_upper * scale};
}

template <class Lane>
struct UniformStencil {
  Lane stiffness, peclet, even;

  KERNEL_FN UniformStencil(const Stage<Lane>& stage, Lane spacing) {
    stiffness = stage.diffusion / (spacing * spacing);
    peclet = stage.drift * spacing / stage.diffusion * 0.5;
    even = 1.0 + peclet * peclet * (1.0 / 3.0);
  }

  KERNEL_FN OperatorRow<Lane> row(Lane shift) const {
    const Lane mass = minimum(stiffness / shift, Lane(1.0 / 12.0));
    return scaled_row(stiffness, even, peclet, mass * (1.0 - peclet), 1.0 - 2.0 * mass, mass * (1.0 + peclet),
                      shift, shift);
  }
};

template <class Lane>
struct VaryingStencil {
  Lane half, area, per_area, lean;

  KERNEL_FN VaryingStencil(const Stage<Lane>& stage, Lane spacing)
      : half(spacing * 0.5),
        area(spacing * spacing),
        per_area(1.0 / area),
        lean((stage.diffusion + stage.drift) * half) {}

  KERNEL_FN Lane inertia(Lane diffusion) const { return 1.0 / maximum(diffusion, maximum(lean, 0.0 - lean)); }

  // From the inertia at a node and its neighbours.
  KERNEL_FN OperatorRow<Lane> row(Lane shift, Lane below, Lane here, Lane above) const {
    const Lane diffusion = 1.0 / here, peclet = lean * here - half, change = lean * (above - below);
    const Lane even = 1.0 + peclet * peclet * (1.0 / 3.0) + change * (1.0 / 6.0);
    const Lane odd = peclet + (lean * (above + below - 2.0 * here) + peclet * change) * (1.0 / 12.0);
    const Lane mass =
        minimum(1.0 / (maximum(maximum(below, above), here) * (area * shift)), Lane(1.0 / 12.0));
    const Lane lower = mass * maximum(1.0 - peclet, Lane(0.0)) * (below * diffusion),
               centre = 1.0 - 2.0 * mass;
    const Lane upper = mass * maximum(1.0 + peclet, Lane(0.0)) * (above * diffusion);
    return scaled_row(diffusion * per_area, even, odd, lower, centre, upper, shift,
                      shift * (lower + centre + upper));
  }
};

// Fills `array` with the diffusion at each node. `read(i)` gives row i of the step's `rows`.
template <class Lane, class Array, class Read>
KERNEL_FN void fill_diffusion(const Stage<Lane>& stage, const Mesh<Lane>& mesh, int rows, const Read& read,
                              Array array) {
  constexpr double LEAST_LEVERAGE = 1e-24;
  if (rows == 1) {
    const Lane shrink = 1.0 / mesh.ratio;
    Lane share = read(0) / mesh.bottom_x;
    ROLLED
    for (int i = 0; i < mesh.nodes; ++i) {
      const Lane lever = 1.0 - share;
      array[i] = stage.diffusion * (lever * lever + LEAST_LEVERAGE);
      share = share * shrink;
    }
  } else {
    ROLLED
    for (int i = 0; i < mesh.nodes; ++i) array[i] = rows ? read(i) : stage.diffusion;
  }
}

// The last three solutions, newest first, and the `known` part of the next step's time difference.
template <class Array>
struct History {
  Array first, second, third, known;

  template <class Lane>
  KERNEL_FN void begin(const TimeStep next, int i, Lane value) const {
    known[i] = next.past[0] * value;
    first[i] = value;
    second[i] = third[i] = Lane(0.0);
  }

  // A step's last pass calls this for each node. That pass waits on a recurrence, so it has time to spare.
  template <class Lane>
  KERNEL_FN void record(const TimeStep& next, int i, Lane value) const {
    known[i] =
        next.past[0] * value + next.past[1] * first[i] + next.past[2] * second[i] + next.past[3] * third[i];
    third[i] = value;
  }

  KERNEL_FN History advanced() const { return {third, first, second, known}; }
};

// The obstacle at node i is obstacle_intercept - bottom_x*ratio^i.
template <class Lane>
struct Obstacle {
  Lane obstacle_intercept, bottom_x, ratio;
};
