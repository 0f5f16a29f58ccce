"""`python -m coolnet` is `cool`."""

from coolnet._cli import main

if __name__ == "__main__":
    main()
