"""`python -m binschema`."""

from binschema.cli import main

if __name__ == "__main__":
    main()
