"""All that turns a class into a kernel, and all that touches Numba's internals.

A class declares its members with views.py. program.py gathers the classes of one kernel, and
view_types.py gives them types in Numba. loops/ rewrites a step's loops, linker.py copies each
function for a back end and a precision, and kernels.py compiles and caches the result. A user's
code first goes through user_code/, which stores it, and makes it mean what it means in Python.
"""

from pdrsim.compiler.internals import require_internals

require_internals()
