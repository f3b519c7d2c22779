"""PCA as a problem for the driver."""

import logging
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.errors import InputError
from incspec_dask.problems.base import Change, Problem, Published, Solution
from incspec_dask.problems.blocks import ROUNDING, check_scale
from incspec_dask.problems.pca.batch import RowBatch, Rows
from incspec_dask.problems.pca.columns import Columns
from incspec_dask.problems.pca.finest import finest_scale
from incspec_dask.problems.pca.matching import find_equal
from incspec_dask.problems.pca.moments import Measure, Moments
from incspec_dask.problems.pca.rows import RowTable
from incspec_dask.problems.pca.spread import WeightedTerm
from incspec_dask.problems.pca.terms import RowsTerm, ScatterTerm
from incspec_dask.problems.summed import SummedOperator, Term, TermCache
from incspec_dask.store.draft import Draft

# The scatter matrix is always kept up to the first width, and up to the second if it is much
# smaller than the rows.
FEW_COLUMNS, MOST_SCATTER_COLUMNS = 1024, 4096
# Subtracting rows leaves their rounding behind. Past this share of the trace, start from the rows.
MOST_DRIFT = 1e-11
log = logging.getLogger("incspec")


class PcaProblem(Problem):
    kind = "pca"

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        super().__init__(runner, options, state, columns)
        self._cache = TermCache(runner)
        self._state = state or {}
        self._columns = Columns(self._state.get("columns"))
        self._table = RowTable(runner, self._state.get("rows"))
        self._moments = Moments.from_tree(state["moments"]) if state else Moments.empty(0, True)
        self._counts: dict[str, int] = {}
        self.may_grow = state is not None
        self._standardize = bool(options.get("standardize"))
        self.format = 2 if self._standardize else 1  # release 1.0 would go on without
        if state:
            self._set_operator()

    def apply(self, batch: RowBatch, draft: Draft) -> Change:
        if not self._state and not (batch.add and batch.add.count):
            raise InputError("The first step has no rows. Give it at least one.")
        # Sparse data tends to gain columns, so a rank above their number can wait for them.
        self.may_grow |= bool(batch.add and batch.add.sparse)
        batch = self._in_column_order(batch)
        measure = self._measure(batch.add)
        old = self._moments.widened(measure.width, measure.scatter)
        self._table.merge_small_pieces(draft)
        came, gone = self._change_rows(batch, measure, draft)

        new = self._new_moments(old, came, gone, measure)
        check_scale(new.trace / self._divisor(new))
        self._moments = new
        self._state = {
            "columns": self._columns.save(draft),
            "rows": self._table.tree(),
            "moments": new.save(draft),
        }
        self._set_operator()
        if self._standardize:
            return self._correlation_change(old, new)
        return self._change(old, came, gone, new)

    def publish(self, solution: Solution, draft: Draft) -> Published:
        moments = self._moments
        standard = moments.standard
        total = standard.trace if standard else moments.trace / self._divisor(moments)
        explained = float(solution.values[: solution.vectors.width].sum())
        summary = {"samples": moments.count, "total_variance": total}
        results = {**summary, "mean": draft.result("mean", moments.mean.high + moments.mean.low)}
        if standard:
            results["scale"] = draft.result("scale", standard.deviations)
        if self._columns.ids is not None:
            results["ids"] = self._columns.ids
        summary |= self._counts | {"explained": min(explained / total, 1.0) if total else 0.0}
        return Published.of(solution, results, summary)

    def save(self, draft: Draft) -> dict[str, Any]:
        return self._state

    def _in_column_order(self, batch: RowBatch) -> RowBatch:
        columns = self._columns
        return replace(
            batch,
            remove_equal=batch.remove_equal and columns.match(batch.remove_equal),
            replace=batch.replace and (batch.replace[0], columns.admit(batch.replace[1])),
            add=batch.add and columns.admit(batch.add),
        )

    def _measure(self, add: Rows | None) -> Measure:
        width, runner = self._columns.width, self.runner
        size = 8 * width**2
        pieces = [*self._table.pieces, *(add.pieces if add else [])]
        margin = 2 if self._state and self._moments.scatter is not None else 8  # no flip-flop
        worth_keeping = (
            width <= MOST_SCATTER_COLUMNS
            and margin * size <= sum(piece.size for piece in pieces)
            and size * (5 + 5 * runner.threads // runner.workers) <= runner.memory
        )
        scatter = width <= FEW_COLUMNS or worth_keeping
        return Measure(width, self.options["center"], scatter, self._standardize)

    def _change_rows(
        self, batch: RowBatch, measure: Measure, draft: Draft
    ) -> tuple[Moments, Moments]:
        """Change the stored rows, and return the moments of those that came and that went."""
        table, counts = self._table, dict.fromkeys(("replaced", "absent", "added"), 0)
        came = gone = measure.empty()
        if batch.replace:
            numbers, rows = batch.replace
            came = table.moments(measure, rows.pieces)
            gone = table.rewrite(numbers, rows, measure, draft)
            counts["replaced"] = len(numbers)

        numbers = batch.remove
        if wanted := batch.remove_equal:
            numbers = find_equal(self.runner, table.pieces, wanted.pieces)
            if absent := wanted.count - len(numbers):
                log.warning("%d row(s) of %s match no stored row", absent, wanted.source)
                counts["absent"] = absent
        gone = gone.join(table.rewrite(numbers, None, measure, draft))

        counts["added"] = added = batch.add.count if batch.add else 0
        window = self.options["window"]
        excess = max(0, table.count + added - window) if window else 0
        unseen = max(0, excess - table.count)  # of a batch that is longer than the window
        gone = gone.join(table.expire(excess - unseen, measure))
        if batch.add:
            table.arrived += unseen
            came = came.join(table.append(batch.add.between(unseen, added), measure, draft))
        self._counts = counts | {"removed": len(numbers), "expired": excess}
        return came, gone

    def _new_moments(self, old: Moments, came: Moments, gone: Moments, measure: Measure) -> Moments:
        if not old.count and not gone.count:
            return came
        if (measure.scatter, measure.spread) == (old.scatter is not None, old.spread is not None):
            if not gone.count:
                return old.join(came)
            if gone.count < self._table.count:
                new = old.join(came).without(gone)
                noise, trace = (s.noise, s.trace) if (s := new.standard) else (new.drift, new.trace)
                if noise <= MOST_DRIFT * trace:
                    return new
        return self._table.moments(measure)

    def _divisor(self, moments: Moments) -> int:
        return max(moments.count - 1, 1) if self.options["center"] else 1

    def _set_operator(self) -> None:
        moments, scatter = self._moments, self._state["moments"].get("scatter")
        center = self.options["center"]
        terms: list[Term]
        if scatter is None:
            terms = [RowsTerm(piece, center) for piece in self._table.pieces]
        else:
            terms = [ScatterTerm(scatter)]
        scale = 1 / self._divisor(moments)
        context: Any = moments.mean
        if standard := moments.standard:
            terms, context = [WeightedTerm(term) for term in terms], (context, standard.weights)
        data = self._table.pieces, moments, center, scale
        finest = None if standard else cache(partial(finest_scale, self.runner, *data))
        self.operator = SummedOperator(
            self.runner, moments.width, terms, self._cache, context, scale, finest
        )
        self.operator.floor = 0.0
        self.operator.noise = standard.noise if standard else moments.drift * scale

    def _correlation_change(self, old: Moments, new: Moments) -> Change:
        """New deviations move every entry, so only the two matrices themselves bound the change."""
        before, after = old.standard, new.standard
        if not (before and after) or old.scatter is None or new.scatter is None:
            return Change()
        difference = after.weighted(new.scatter) / self._divisor(new)
        difference -= before.weighted(old.scatter) / self._divisor(old)
        norm = float(np.linalg.norm(difference)) * (1 + ROUNDING * new.width)
        return Change(norm + before.noise + after.noise)

    def _change(self, old: Moments, came: Moments, gone: Moments, new: Moments) -> Change:
        """E = (ratio − 1) C + P − M, where C is the old operator and all three are semidefinite."""
        if not (came.count or gone.count):
            return Change(norm=0.0)
        before, after = self._divisor(old), self._divisor(new)
        ratio = before / after
        slack = old.drift / before + (new.drift + came.drift + gone.drift) / after
        rise, fall = old.growth(came) / after, new.growth(gone) / after
        rescaling = (ratio - 1) * old.norm / before
        norm = max(rise + max(rescaling, 0), fall + max(-rescaling, 0))
        if old.scatter is not None and new.scatter is not None:
            norm = min(norm, float(np.linalg.norm(new.scatter / after - old.scatter / before)))
        norm = norm * (1 + ROUNDING * new.width) + slack
        return Change(norm, ratio, rise + slack)
