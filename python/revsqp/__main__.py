"""`python -m revsqp` is the command `revsqp`."""

from ._ampl.command import main

if __name__ == "__main__":
    raise SystemExit(main())
