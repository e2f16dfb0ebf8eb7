"""The same as `copace train`."""

import sys

from copace.experiments.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
