"""An operator who knows the past, the present and a few snapshots more.

It learns what stored energy and finished work are worth by stochastic dual dynamic programming (Pereira and
Pinto, Mathematical Programming 52, 1991): it runs through some likely days, and then goes back and notes, as
cuts, what each state would have cost in each outcome of the next snapshot.
"""

from __future__ import annotations

import numpy as np

from .outlook import Outlook, Tree
from .steps import Cuts, Day, Step

_PATHS, _TREE_PATHS = 5, 40  # days in one pass
_MOST_PASSES, _MOST_SOLVES = 40, 2500
_LIKELY = 0.01  # an outcome is tried after a state if it has this chance there
_MISSED = 1e-4  # MW


class Policy:
    """The cuts for one outlook. They depend on nothing but the plan and that outlook."""

    def __init__(self, day: Day, outlook: Outlook, typical: np.ndarray, tolerance: float) -> None:
        self.day, self.outlook, self.typical, self.tolerance = day, outlook, typical, tolerance
        snapshots = range(day.snapshots)
        self.cuts = [
            Cuts(np.empty(0, dtype=int), np.empty((0, len(day.state(t)))), np.empty(0)) for t in snapshots
        ]
        self.steps = {(t, t): self._step(t, t) for t in snapshots}
        rng, solves, quiet = np.random.default_rng(0), 0, 0
        for _ in range(_MOST_PASSES):
            visited = self._forward(rng)
            passed = [self._backward(t, visited[t]) for t in snapshots[:0:-1]]
            solves += sum(count for count, _ in passed)
            quiet = 0 if any(has_learnt for _, has_learnt in passed) else quiet + 1
            if solves >= _MOST_SOLVES or quiet == 2:
                break

    def _step(self, first: int, last: int) -> Step:
        is_last = last + 1 == self.day.snapshots
        cuts, outcomes = (None, 0) if is_last else (self.cuts[last + 1], len(self.outlook.inputs[last + 1]))
        return Step(self.day, first, last, cuts, outcomes, self.tolerance, self.typical)

    def step(self, first: int, last: int) -> Step:
        if (first, last) not in self.steps:
            self.steps[first, last] = self._step(first, last)
        return self.steps[first, last]

    def chances(self, t: int, outcome: int) -> np.ndarray:
        """Of the outcomes after snapshot t."""
        return self.outlook.passages[t + 1][outcome] if t + 1 < self.day.snapshots else np.empty(0)

    def _in_outcome(self, x: np.ndarray, t: int, outcome: int) -> np.ndarray:
        x = x.copy()
        x[self.day.is_input & (self.day.decided == t)] = self.outlook.inputs[t][outcome]
        return x

    def _forward(self, rng: np.random.Generator) -> list[dict[tuple[bytes, int], np.ndarray]]:
        """For each snapshot, the states that some days reach before it, and the outcome before."""
        count = _TREE_PATHS if isinstance(self.outlook, Tree) else _PATHS
        visited: list[dict[tuple[bytes, int], np.ndarray]] = [{} for _ in range(self.day.snapshots)]
        paths = [(self.typical, 0)] * count
        for t in range(self.day.snapshots - 1):
            reached, solved = [], dict[tuple[int, int], np.ndarray | None]()
            # Evenly spread draws, with the chances flattened so that the tails are met too.
            for (x, before), draw in zip(
                paths, (rng.permutation(len(paths)) + rng.random()) / len(paths), strict=True
            ):
                odds = np.sqrt(self.outlook.passages[t][before]).cumsum()
                outcome = int(np.searchsorted(odds, draw * odds[-1], side="right"))
                if (key := (id(x), outcome)) not in solved:
                    # Ties go as in operation, which would otherwise reach states that no cut knows.
                    found = self.steps[t, t].solve(
                        self._in_outcome(x, t, outcome), self.chances(t, outcome), relaxed=True
                    )
                    solved[key] = found and found.x
                if (after := solved[key]) is not None:
                    reached.append((after, outcome))
                    visited[t + 1][after[self.day.state(t + 1)].round(4).tobytes(), outcome] = after
            paths = reached
        return visited

    def _backward(self, t: int, visited: dict[tuple[bytes, int], np.ndarray]) -> tuple[int, bool]:
        """Add cuts on the cost from snapshot t on. Returns how many solves it took, and if any is new."""
        step, passages, known = self.steps[t, t], self.outlook.passages[t], len(self.cuts[t].outcome)
        trials = {
            (state, outcome): x
            for (state, before), x in visited.items()
            for outcome in np.flatnonzero(passages[before] >= _LIKELY).tolist()
        }
        # Rare outcomes are the dear ones, so each is tried too: after the state from which it is most likely.
        for outcome in range(passages.shape[1]) if visited else ():
            (state, before), x = max(visited.items(), key=lambda item: passages[item[0][1], outcome])
            if passages[before, outcome] > 0:
                trials[state, outcome] = x
        for (_, outcome), x in trials.items():
            found = step.solve(
                self._in_outcome(x, t, outcome), self.chances(t, outcome), relaxed=True, fullest=False
            )
            cuts, state = self.cuts[t], x[step.state]
            so_far = (cuts.constant + cuts.slopes @ state)[cuts.outcome == outcome].max(initial=-np.inf)
            if found is not None and self._is_ready(t, outcome) and found.cost > so_far + self.tolerance:
                slopes = np.where(abs(found.slopes) > 1e-7, found.slopes, 0)
                new = Cuts(np.array([outcome]), slopes[None], np.array([found.cost - slopes @ state]))
                self.cuts[t] = Cuts(*(np.concatenate(pair) for pair in zip(cuts, new, strict=True)))
        if has_learnt := len(self.cuts[t].outcome) > known:
            self.steps[t - 1, t - 1] = self._step(t - 1, t - 1)
        return len(trials), has_learnt

    def _is_ready(self, t: int, outcome: int) -> bool:
        """A cost that leaves out an outcome to come is no bound, for that outcome may earn money."""
        return bool(self.steps[t, t].has_cuts[self.chances(t, outcome) > 0].all())


class Operator:
    """Follows the first of its policies that knows a day like this one."""

    def __init__(self, day: Day, policies: list[Policy], foresight: int) -> None:
        self.day, self.policies, self.foresight = day, policies, foresight

    def run(self, patch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The dispatch, the MW in each snapshot that nothing could take, and each row's dual in its step.

        None if power is lacking.
        """
        day = self.day
        x, surplus = np.zeros(len(day.decided)), np.zeros(day.snapshots)
        duals, rows = np.zeros(len(day.is_needed)), np.flatnonzero(day.is_needed)
        for first in range(day.snapshots):
            last = min(first + self.foresight, day.snapshots - 1)
            known = patch[: last + 1]
            x[day.is_input & (day.decided <= last)] = known.ravel()
            outcomes = ((policy, policy.outlook.outcome(known)) for policy in self.policies)
            policy, outcome = next((policy, outcome) for policy, outcome in outcomes if outcome is not None)
            found = (step := policy.step(first, last)).solve(x, policy.chances(last, outcome))
            if found is None:
                return None
            x, surplus[first:] = found.x, found.surplus[first:]
            duals[rows[step.rows]] = found.duals
            if (
                found.missed[first : None if last + 1 == day.snapshots else first + 1].max(initial=0)
                > _MISSED
            ):
                return None
            if last + 1 == day.snapshots:  # nothing is left to learn
                break
        return x, np.where(surplus > _MISSED, surplus, 0), duals
