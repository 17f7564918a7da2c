"""HiGHS, behind the few calls that the solver needs. Its failure codes become exceptions."""

import highspy
import numpy as np

from mssc_dist.support.arrays import Floats, Ints

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_NOT_RUN = highspy.HighsModelStatus.kNotset
_OPTIONS: dict[str, str | float] = {
    "presolve": "off",
    # The simplex is serial, and HiGHS would start a pool for half the host's cores all the same.
    "threads": 1,
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_WHOLE_OPTIONS: dict[str, str | float] = {
    "presolve": "on",
    "mip_max_nodes": 100,
    "mip_rel_gap": 1e-3,
    "mip_feasibility_tolerance": 1e-9,
    "time_limit": 1.0,
}


class LinearProgramError(RuntimeError):
    """HiGHS refused a change, or gave no optimum."""


class LinearProgram:
    """min c x over x >= 0. The basis survives every change."""

    def __init__(self, halt: Ints) -> None:
        self._halt = halt
        self._highs = highspy.Highs()
        self._highs.silent()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self.pivots = 0

    def add_sparse_rows(
        self, lower: Floats, upper: Floats, starts: Ints, columns: Ints, values: Floats
    ) -> None:
        _check(self._highs.addRows(len(lower), lower, upper, *_sparse(starts, columns, values)))

    def add_columns(self, costs: Floats, starts: Ints, rows: Ints, values: Floats) -> Ints:
        """Returns the new columns' numbers."""
        first, count = self._highs.getNumCol(), len(costs)
        lower, upper = np.zeros(count), np.full(count, np.inf)
        _check(self._highs.addCols(count, costs, lower, upper, *_sparse(starts, rows, values)))
        return np.arange(first, first + count)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        _check(self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs))

    def delete_columns(self, columns: Ints) -> None:
        _check(self._highs.deleteCols(len(columns), np.sort(columns).astype(np.int32)))

    def delete_rows(self, rows: Ints) -> None:
        _check(self._highs.deleteRows(len(rows), np.sort(rows).astype(np.int32)))

    def set_targets(self, rows: Ints, targets: Floats) -> None:
        for row, target in zip(rows.tolist(), targets.tolist(), strict=True):
            _check(self._highs.changeRowBounds(row, target, target))

    def probe(self, choices: list[Ints]) -> Floats:
        """By how much the optimum would rise without each choice of columns; 0 if HiGHS cannot tell."""
        highs, rises = self._highs, []
        basis, value = highs.getBasis(), highs.getInfo().objective_function_value
        for columns in choices:
            indices, zeros = columns.astype(np.int32), np.zeros(len(columns))
            _check(highs.changeColsBounds(len(columns), indices, zeros, zeros))
            rises.append(
                highs.getInfo().objective_function_value - value if self._run(_DUAL_SIMPLEX) else 0.0
            )
            _check(highs.changeColsBounds(len(columns), indices, zeros, zeros + np.inf))
            highs.setBasis(basis)
        return np.array(rises)

    def last_activity(self) -> tuple[Floats, Floats]:
        """The reduced costs, and the rows' sums."""
        return np.array(self._solution.col_dual), np.array(self._solution.row_value)

    def solve(self, by_dual: bool = False) -> tuple[Floats, Floats]:
        """The primal and the dual solution. If the kept basis fails, it starts afresh once."""
        for strategy in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX)[:: 1 if by_dual else -1]:
            if self._run(strategy):
                solution = self._solution = self._highs.getSolution()
                primal, dual = np.array(solution.col_value), np.array(solution.row_dual)
                if np.isfinite(primal).all() and np.isfinite(dual).all():
                    return primal, dual
            self._highs.clearSolver()
        raise LinearProgramError(self._highs.modelStatusToString(self._highs.getModelStatus()))

    def solve_whole(self, count: int) -> Floats:
        """Good values of 0 or 1 for the first columns, from a short search. They prove nothing."""
        highs, whole = self._highs, np.full(count, highspy.HighsVarType.kInteger)
        _check(highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), whole))
        for name, value in _WHOLE_OPTIONS.items():
            highs.setOptionValue(name, value)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            raise LinearProgramError("HiGHS found no whole solution")
        return np.array(highs.getSolution().col_value[:count]).round()

    def _run(self, strategy: int) -> bool:
        highs = self._highs
        highs.setOptionValue("simplex_strategy", strategy)
        allowance = self.pivots + 10_000 + 100 * highs.getNumRow()
        # In slices, so that a stop is heard. The clock is cumulative over runs.
        for _ in range(10_000):
            if self._halt[0] or self.pivots > allowance:
                break
            highs.setOptionValue("time_limit", highs.getRunTime() + 0.5)
            if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _NOT_RUN:
                # The caller's own use of HiGHS has given this thread a pool of another size: take that one.
                highs.setOptionValue("threads", 0)
                highs.run()
            self.pivots += max(1, highs.getInfo().simplex_iteration_count)
            if highs.getModelStatus() != highspy.HighsModelStatus.kTimeLimit:
                return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return False


def _sparse(starts: Ints, indices: Ints, values: Floats) -> tuple[int, np.ndarray, np.ndarray, Floats]:
    return len(values), starts.astype(np.int32), indices.astype(np.int32), values


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise LinearProgramError("HiGHS refused a change to the master")
