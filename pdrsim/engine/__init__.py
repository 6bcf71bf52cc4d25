"""Arrays, rounds, devices and MPI. The engine launches the kernels, and holds no maths.

`Stepper.advance` lets events act, `Engine.advance` names a round's kernels, and `Cpu.run` or
`Cuda.run` launches them. The kernels themselves are in kernels/cpu.py and kernels/cuda.py.
"""
