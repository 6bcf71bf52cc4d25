from pdrsim.cli import main

main(prog_name="pdrsim")
