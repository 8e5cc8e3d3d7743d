from gpuprice._cli.main import main

main(prog_name="gpuprice")
