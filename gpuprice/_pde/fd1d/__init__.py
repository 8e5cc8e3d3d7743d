"""The finite-difference march in one dimension, in array operations. kernels/fd1d is its compiled twin."""
