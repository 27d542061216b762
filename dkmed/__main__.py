from dkmed.cli import main

main(prog_name="dkmed")
