// The solution at and beyond the ends of a mesh. The twin of gpuprice/_pde/far_field.py, operation for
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

template <class Lane>
struct Edges {
  Lane bottom_part, bottom, next_to_bottom, next_to_top, top;

  KERNEL_FN Edges(const Setting<Lane>& setting, double time) {
    const Mesh<Lane>& mesh = setting.mesh;
    const Lane part = bottom_part = exponential(mesh.bottom + setting.stage.growth * time);
    const Lane free_level = exponential(setting.stage.decay * -time);
    const Lane free_part = exponential(mesh.bottom + mode(setting.stage) * time);
    const Lane most = mesh.span * mesh.ratio;
    bottom = setting.bottom.value(part, free_level, free_part);
    next_to_bottom = setting.bottom.value(part * mesh.ratio, free_level, free_part * mesh.ratio);
    next_to_top = setting.top.value(part * mesh.span, free_level, free_part * mesh.span);
    top = setting.top.value(part * most, free_level, free_part * most);
  }
};
