from pdrsim.compiler.user_code.reading import first_draw, is_random  # noqa: F401  FORWARD
