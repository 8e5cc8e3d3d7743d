// What a kernel with a grid in two dimensions asks of a CPU's thread or a GPU's block. A lane is a line of
// the grid, and an Executor shares the lines out:
//   each_line(lines, work)   work(first, line) for every lane of lines, and then all wait
//   each_point(bottom, top, lines, work)   the same, with work(node, first, line) for those nodes in turn
//   each_run(bottom, top, lines, work)     the same, with work(node, first, spare) for as many lanes, WIDTH
//                                          lines apart, as the array `spare` has
//   each_node(bottom, top, work)           work(node) for each, in any order, and then all wait
//   each_power(count, last, first, ratio, work)   the same, with work(j, first * ratio^min(j, last))
//   from_both_ends(bottom, top, work)      carried = work(node, rises, carried) up the nodes, and down them
//   any(lane)                              whether it is other than 0 for any member
//   load, store              a lane's consecutive doubles
//   gather_four              four consecutive doubles, from a different place in each lane
//   gather_rows(from, stride, first, run)   each line's values in four rows, from its own `first` one on
//   transpose(from, rows, stride, to, columns, to_stride)   and then all wait; it may go on to whole lanes

// A row of workspace is padded, so that the last lane of lines may run over.
constexpr int PADDING = 23;

// Whole cache lines, with room for a lane that starts at any line.
KERNEL_FN int padded(int count) { return (count + PADDING) / 8 * 8; }
