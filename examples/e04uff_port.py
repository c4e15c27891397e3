"""A program in E04UFF's style, line for line, with its options in a file."""

from pathlib import Path

import numpy as np
from revsqp.e04uff import nlp1_init, nlp1_option_file, nlp1_rcomm

n, nclin, ncnln = 4, 1, 2
a = np.ones((nclin, n))
bl = np.array([1, 1, 1, 1, -1e25, -1e25, 25])
bu = np.array([5, 5, 5, 5, 20, 40, 1e25])
x = np.array([1.0, 5, 5, 1])
istate, clamda = np.zeros(n + nclin + ncnln, int), np.zeros(n + nclin + ncnln)
c, cjac, objgrd, r = np.zeros(ncnln), np.zeros((ncnln, n)), np.zeros(n), np.zeros((n, n))

comm = nlp1_init("nlp1_rcomm")
nlp1_option_file(Path(__file__).with_suffix(".opt"), comm)

irevcm, itera, objf = 0, 0, 0.0
while True:
    irevcm, itera, objf, needc = nlp1_rcomm(
        irevcm, nclin, a, bl, bu, itera, istate, c, cjac, clamda, objf, objgrd, r, x, comm
    )
    if irevcm == 0:
        break
    if irevcm in (1, 3):
        objf = x[0] * x[3] * x[:3].sum() + x[2]
    if irevcm in (2, 3):
        objgrd[:] = x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()
    for i in np.flatnonzero(needc):
        if irevcm in (4, 6):
            c[i] = x @ x if i == 0 else x.prod()
        if irevcm in (5, 6):
            cjac[i] = 2 * x if i == 0 else x.prod() / x

print(f"\nIFAIL = {comm['ifail']}")
