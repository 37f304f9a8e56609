from inverse_fem.cli.main import run

run()
