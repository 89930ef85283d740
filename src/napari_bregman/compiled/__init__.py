"""What Numba kernels are made of, and the threads that run them."""
