// The problems of a Task: see gpuprice/_pde/core/task.py. `rooms` says where each one's workspace starts.
#define TASK_PARAMETERS                                                                                      \
  const double *problems, const double *entries, const long long *rooms, double *workspace, double *results, \
      int count, int fields, int result_fields
