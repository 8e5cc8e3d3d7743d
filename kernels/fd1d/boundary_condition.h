// The solution at and beyond the ends of a mesh. The twin of gpuprice/_pde/fd1d/boundary_condition.py,
// operation for operation.

template <class Lane>
struct BoundaryCondition {
  Lane obstacle_intercept, intercept, slope;

  KERNEL_FN Lane value(Lane x, Lane free_one, Lane free_x) const {
    return maximum(maximum(obstacle_intercept - x, intercept * free_one - slope * free_x), Lane(NEGLIGIBLE));
  }
};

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

template <class Lane>
struct BoundaryValues {
  Lane bottom_x, bottom, next_to_bottom, next_to_top, top;
};

template <class Lane>
struct FarField {
  Decaying<Lane> ones, xs;
  bool moves;

  // Only an obstacle or an absorbing end needs to know where a moving mesh is.
  KERNEL_FN FarField(const StageState<Lane>& state, const Shape& shape)
      : ones(state.stage.decay, Lane(1.0)),
        xs(0.0 - mode(state.stage), state.mesh.bottom_x),
        moves((shape.free_boundaries || shape.varying) && any_differ(state.stage.growth, Lane(0.0))) {}

  KERNEL_FN BoundaryValues<Lane> step(const StageState<Lane>& state, const TimeStep& when) {
    const Mesh<Lane>& mesh = state.mesh;
    const Lane x = moves ? exponential(mesh.bottom + state.stage.growth * when.time) : mesh.bottom_x;
    const Lane free_one = ones.step(when), free_x = xs.step(when), most = mesh.span * mesh.ratio;
    return {x, state.bottom.value(x, free_one, free_x),
            state.bottom.value(x * mesh.ratio, free_one, free_x * mesh.ratio),
            state.top.value(x * mesh.span, free_one, free_x * mesh.span),
            state.top.value(x * most, free_one, free_x * most)};
  }
};
