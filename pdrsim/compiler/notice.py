from pdrsim.compiler.kernels import announce_compiling, on_first_compile  # noqa: F401  FORWARD
