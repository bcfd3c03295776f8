"""`python -m fca_hw` is the `fca` command."""

from fca_hw.cli.app import main

if __name__ == "__main__":
    main()
