// The solution at and beyond the ends of a mesh. The twin of gpuprice/_pde/fd1d/boundary_condition.py, operation for
// operation.

template <class Lane>
struct End {
  Lane height, level, slope;

  KERNEL_FN Lane value(Lane part, Lane free_level, Lane free_part) const {
    return maximum(maximum(height - part, level * free_level - slope * free_part), Lane(NEGLIGIBLE));
  }
};

template <class Lane>
KERNEL_FN End<Lane> make_end(const Stage<Lane>& stage, double side, Lane level, Lane slope) {
  const auto is_wall = stage.wall == side;
  return {select(is_wall, Lane(1.0), stage.height), select(is_wall, Lane(0.0), level),
          select(is_wall, Lane(0.0), slope)};
}

template <class Lane>
KERNEL_FN Lane mode(const Stage<Lane>& stage) {
  return stage.diffusion + stage.drift - stage.decay;
}

// What stays the same through a stage.
template <class Lane>
struct Setting {
  Stage<Lane> stage;
  Mesh<Lane> mesh;
  End<Lane> bottom, top;
};

// The floor only keeps a far too coarse step finite when `decay` is negative.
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
struct Edges {
  Lane bottom_part, bottom, next_to_bottom, next_to_top, top;
};

template <class Lane>
struct FarField {
  Decaying<Lane> level, part;
  bool moves;

  // Only an obstacle or a wall needs to know where a moving mesh is.
  KERNEL_FN FarField(const Setting<Lane>& setting, const Shape& shape)
      : level(setting.stage.decay, Lane(1.0)),
        part(0.0 - mode(setting.stage), setting.mesh.bottom_part),
        moves((shape.sides || shape.varying) && any_differ(setting.stage.growth, Lane(0.0))) {}

  KERNEL_FN Edges<Lane> step(const Setting<Lane>& setting, const TimeStep& when) {
    const Mesh<Lane>& mesh = setting.mesh;
    const Lane x = moves ? exponential(mesh.bottom + setting.stage.growth * when.time) : mesh.bottom_part;
    const Lane free_level = level.step(when), free_part = part.step(when), most = mesh.span * mesh.ratio;
    return {x, setting.bottom.value(x, free_level, free_part),
            setting.bottom.value(x * mesh.ratio, free_level, free_part * mesh.ratio),
            setting.top.value(x * mesh.span, free_level, free_part * mesh.span),
            setting.top.value(x * most, free_level, free_part * most)};
  }
};
