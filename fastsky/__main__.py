"""`python -m fastsky`."""

from fastsky.cli import main

if __name__ == "__main__":
    main()
