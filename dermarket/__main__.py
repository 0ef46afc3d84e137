"""`python -m dermarket`."""

from dermarket.cli import main

if __name__ == "__main__":
    main()
