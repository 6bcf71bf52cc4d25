"""The kernels that run the agents: cuda.py on a GPU, and its twin cpu.py."""
