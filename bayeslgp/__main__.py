"""`python -m bayeslgp` is the command `bayeslgp`."""

from bayeslgp.cli.main import run

if __name__ == "__main__":
    run()
