"""`python -m nestedsp`."""

from nestedsp.cli import main

if __name__ == "__main__":
    main()
