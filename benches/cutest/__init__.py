"""Reliability on CUTEst problems, by N. I. M. Gould, D. Orban, Ph. L. Toint and their contributors.

They are read through S2MPJ (S. Gratton and Ph. L. Toint, BSD-3-Clause), which optiprofiler ships.
"""
