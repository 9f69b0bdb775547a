"""MOSEK without a licence: all but `Task.optimize` works, so SCS solves the task in its place."""

import numpy as np
import scipy.sparse
import scs


class Optimizer:
    """Reads max ⟨c, x⟩ with Ax = b and x in a cone from the task, and puts the solution and its status there."""

    def __init__(self, mosek, monkeypatch):
        self.mosek, self.stalls, self.error, self.time_limits = mosek, False, None, []
        monkeypatch.setattr(mosek.Task, "optimize", lambda task: self._optimize(task))
        monkeypatch.setattr(mosek.Task, "getprosta", lambda task, kind: self._status(task, kind)[0])
        monkeypatch.setattr(mosek.Task, "getsolsta", lambda task, kind: self._status(task, kind)[1])

    def _status(self, task, kind):
        assert task.solutiondef(kind)
        problem, solution = self.mosek.prosta, self.mosek.solsta
        if self._unbounded:
            return problem.dual_infeas, solution.dual_infeas_cer
        return (problem.unknown, solution.unknown) if self.stalls else (problem.prim_and_dual_feas, solution.optimal)

    def _optimize(self, task):
        mosek = self.mosek
        if self.error:
            raise mosek.Error(mosek.rescode.err_license_expired, self.error)
        self.time_limits.append(task.getdouparam(mosek.dparam.optimizer_max_time))
        scalars, rows = task.getnumvar(), task.getnumcon()
        assert task.getobjsense() == mosek.objsense.maximize
        assert all(task.getvarbound(j)[:2] == (mosek.boundkey.lo, 0) for j in range(scalars))
        sides = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
        starts = np.cumsum([scalars, *(side * (side + 1) // 2 for side in sides)])

        def place(block, i, j):
            """Both solvers keep a lower triangle by columns. SCS has √2 times the entries off the diagonal."""
            return starts[block] + j * sides[block] - j * (j + 1) // 2 + i, 1 if i == j else 2**0.5

        a, c = np.zeros((rows, starts[-1])), np.zeros(starts[-1])
        c[:scalars] = task.getc()
        for row, column, value in zip(*task.getatrip()[-3:], strict=True):
            a[row, column] = value
        for row, *entry, value in zip(*task.getbarablocktriplet()[1:], strict=True):
            column, scale = place(*entry)
            a[row, column] += scale * value
        for *entry, value in zip(*task.getbarcblocktriplet()[1:], strict=True):
            column, scale = place(*entry)
            c[column] += scale * value
        b = np.array(task.getconboundslice(0, rows)[1])

        # The task is the dual of min ⟨b, y⟩ with Aᵀy − c in the cone, which is the form that SCS takes.
        data = {"A": scipy.sparse.csc_matrix(-a.T), "b": -c, "c": b}
        found = scs.solve(data, {"l": scalars, "s": sides}, verbose=False, eps_abs=1e-6, eps_rel=1e-6)
        self._unbounded, x = found["info"]["status"] == "infeasible", found["y"]
        task.putxx(mosek.soltype.itr, x[:scalars])
        task.puty(mosek.soltype.itr, np.nan_to_num(found["x"]))
        for block, side in enumerate(sides):
            places = [place(block, i, j) for j in range(side) for i in range(j, side)]
            task.putbarxj(mosek.soltype.itr, block, [x[column] / scale for column, scale in places])
        return mosek.rescode.trm_stall if self.stalls else mosek.rescode.ok
