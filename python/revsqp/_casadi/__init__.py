"""The front for CasADi."""
