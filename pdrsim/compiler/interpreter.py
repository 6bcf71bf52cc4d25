from pdrsim.compiler.kernels import few_values  # noqa: F401  FORWARD
from pdrsim.compiler.linker import plain_linker  # noqa: F401  FORWARD
