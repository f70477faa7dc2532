from refsep.cli import run

run()
