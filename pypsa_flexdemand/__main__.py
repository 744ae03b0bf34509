"""`python -m pypsa_flexdemand` is the command `flexdemand`."""

from .cli import main

if __name__ == "__main__":
    main()
