// The solution at and beyond the ends of a mesh. The twin of gpuprice/_pde/fd1d/boundary_condition.py,
// operation for operation.

// Where x is `x`. With no obstacle, 1 and x would have become `free_one` and `free_x`.
template <class Lane>
KERNEL_FN Lane far_value(const BoundaryCondition<Lane>& end, Lane scale, Lane x, Lane free_one, Lane free_x) {
  const Lane free = end.intercept * free_one - end.slope * free_x;
  return maximum(maximum(end.obstacle_intercept * scale - x, free), Lane(NEGLIGIBLE));
}

template <class Lane>
KERNEL_FN BoundaryCondition<Lane> boundary_condition(const Stage<Lane>& stage, double side, Lane intercept,
                                                     Lane slope) {
  const auto absorbs = stage.absorbing_end == side;
  return {select(absorbs, Lane(1.0), stage.obstacle_intercept), select(absorbs, Lane(0.0), intercept),
          select(absorbs, Lane(0.0), slope)};
}

template <class Lane>
KERNEL_FN Lane mode(const Stage<Lane>& stage) {
  return stage.diffusion + stage.drift - stage.decay;
}

// What stays the same through a stage.
template <class Lane>
struct StageState {
  Stage<Lane> stage;
  Mesh<Lane> mesh;
  BoundaryCondition<Lane> bottom, top;
};

// The bound only keeps a far too coarse step finite when `decay` is negative.
template <class Lane>
KERNEL_FN Lane shift_of(Lane decay, const TimeStep& when) {
  return maximum(when.now + decay, Lane(0.5 * when.now));
}

// The solution of y' = -decay y, by the march's own steps.
template <class Lane>
struct Decaying {
  Lane decay, first, second, third, fourth;

  KERNEL_FN Decaying(Lane rate, Lane start)
      : decay(rate), first(start), second(0.0), third(0.0), fourth(0.0) {}

  KERNEL_FN Lane step(const TimeStep& when) {
    const Lane known =
        when.past[0] * first + when.past[1] * second + when.past[2] * third + when.past[3] * fourth;
    fourth = third, third = second, second = first;
    return first = known / shift_of(decay, when);
  }
};

// How far the interest and the payout so far are ahead of their averages, and by how much their rates are.
template <class Lane>
struct Tilt {
  Lane interest, payout, interest_rate, payout_rate;
};

template <class Lane>
struct BoundaryValues {
  Lane intercept, bottom_x, earned, forgone, bottom, next_to_bottom, next_to_top, top;
};

template <class Lane>
struct FarField {
  Decaying<Lane> ones, xs;
  bool moves;

  // Only an obstacle or an absorbing end needs to know where a moving mesh is.
  KERNEL_FN FarField(const StageState<Lane>& state, bool needs_x)
      : ones(state.stage.decay, Lane(1.0)),
        xs(0.0 - mode(state.stage), state.mesh.bottom_x),
        moves(needs_x && any_differ(state.stage.growth, Lane(0.0))) {}

  KERNEL_FN BoundaryValues<Lane> step(const StageState<Lane>& state, const TimeStep& when,
                                      const Tilt<Lane> tilt = {0.0, 0.0, 0.0, 0.0}) {
    const Stage<Lane>& stage = state.stage;
    const Mesh<Lane>& mesh = state.mesh;
    const Lane scale = any_differ(tilt.interest, Lane(0.0)) ? exponential(tilt.interest) : Lane(1.0);
    const Lane x = moves || any_differ(tilt.payout, Lane(0.0))
                       ? exponential(mesh.bottom + stage.growth * when.time + tilt.payout)
                       : mesh.bottom_x;
    const Lane free_one = ones.step(when), free_x = xs.step(when), most = mesh.span * mesh.ratio;
    return {stage.obstacle_intercept * scale,
            x,
            (stage.decay + tilt.interest_rate) * scale,
            stage.growth - mode(stage) + tilt.payout_rate,
            far_value(state.bottom, scale, x, free_one, free_x),
            far_value(state.bottom, scale, x * mesh.ratio, free_one, free_x * mesh.ratio),
            far_value(state.top, scale, x * mesh.span, free_one, free_x * mesh.span),
            far_value(state.top, scale, x * most, free_one, free_x * most)};
  }
};

template <class Lane>
KERNEL_FN Handover<Lane> hand_over(const StageState<Lane>& state) {
  const Stage<Lane>& stage = state.stage;
  const Mesh<Lane>& mesh = state.mesh;
  return {Lane(double(mesh.nodes)),
          mesh.origin,
          mesh.spacing,
          mesh.bottom + stage.growth,
          mesh.span * mesh.ratio,
          0.0 - stage.decay,
          mode(stage) - stage.growth,
          state.bottom,
          state.top};
}
