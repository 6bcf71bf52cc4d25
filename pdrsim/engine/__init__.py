"""Arrays, rounds, devices and MPI. The engine launches the kernels, and holds no maths."""
