"""The same as `copace train`."""

import sys

from copace.experiments.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    main()
