// The twin of gpuprice/_pde/fd2d/kink.py.

template <class Lane>
KERNEL_FN Lane positive_part(Lane gain, Lane rise) {
  const Lane cell = maximum(0.5 * rise, Lane(NEGLIGIBLE));
  const Lane offset = maximum(1.0 - magnitude(gain) / cell, Lane(0.0));
  return maximum(gain, Lane(NEGLIGIBLE)) + cell * (offset * (offset * offset - 0.5) * (1.0 / 6));
}
