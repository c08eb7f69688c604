"""Runs the command line as ``python -m spatialcr``."""

from spatialcr.cli.main import main

if __name__ == "__main__":
    main()
