"""The finite-difference march in two dimensions, in array operations. kernels/fd2d is its compiled twin."""
