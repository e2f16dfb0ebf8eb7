"""Runs the command line as `python -m copace.experiments.cli`."""

from copace.experiments.cli import main

if __name__ == "__main__":
    main()
