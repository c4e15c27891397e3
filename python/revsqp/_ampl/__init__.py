"""AMPL's files and protocol, which Pyomo and JuMP speak too."""
