"""`python -m jaxtomo` is the `jaxtomo` command."""

from jaxtomo.cli import main

if __name__ == "__main__":
    main()
