from pdrsim.compiler.calls import CALLEES, address_of, call_at, fault_of_call_at, one_value, python_address, raised_at  # noqa: E501, F401, I001  FORWARD  # fmt: skip
