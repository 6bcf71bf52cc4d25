from pdrsim.compiler.kernels import routine  # noqa: F401  FORWARD
