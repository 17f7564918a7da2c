"""The tables of solves. Each function runs its cases and returns Markdown."""

from collections.abc import Callable, Hashable
from statistics import geometric_mean

from benchmarks.cases import PUBLISHED, Case
from benchmarks.markdown import change, percent, rounded, seconds, span, table
from benchmarks.runs import Run, Runner

_TALLY = ["Cases", "Proved", "Within 1%", "Widest gap"]


def headline(cases: list[Case], runner: Runner) -> str:
    rows = [
        (run.case.name, run.shape[0], run.case.k, _gap(run), seconds(run.end.seconds), _published(run))
        for run in map(runner.run, cases)
    ]
    header = ["Instance", "n", "k", "Proved gap", "Time", "Published by Sudoso and Aloise, on other hardware"]
    return table(header, rows)


def paper(cases: list[Case], runner: Runner) -> str:
    runs, rows = list(map(runner.run, cases)), []
    for name, group in _groups(runs, lambda run: run.case.name).items():
        times = [run.end.seconds for run in group]
        speedup = geometric_mean(PUBLISHED[name, run.case.k].seconds / run.end.seconds for run in group)
        problem = (name, span([run.case.k for run in group]), percent(group[0].case.gap))
        proved = f"{sum(run.proved for run in group)} of {len(group)}"
        figures = (geometric_mean(times), max(times), geometric_mean(run.verifying for run in group))
        rows.append((*problem, proved, *map(seconds, figures), rounded(speedup)))
    header = ["Instance", "k", "Gap", "Proved", "Mean time", "Slowest", "Mean to verify", "Speed-up"]
    better = [
        (run.case.name, run.case.k, f"{run.objective():.7g}", f"{value:g}", change(run.objective(), value))
        for run in runs
        if run.objective() < (value := PUBLISHED[run.case.name, run.case.k].objective) * (1 - run.case.gap)
    ]
    beaten = table(["Instance", "k", "Our objective", "Published", "Difference"], better)
    return "\n\n".join([table(header, rows), *[beaten] * bool(better)])


def presets(cases: list[Case], runner: Runner) -> str:
    rows = []
    for case in cases:
        ours = [_outcome(runner.run(case, preset=preset, threads=1)) for preset in ("fast", "paper")]
        rows.append((case.name, case.k, *ours, seconds(PUBLISHED[case.name, case.k].seconds)))
    return table(["Instance", "k", "`--preset fast`", "`--preset paper`", "Published"], rows)


def plane(cases: list[Case], runner: Runner) -> str:
    runs = list(map(runner.run, cases))
    groups = {**_groups(runs, lambda run: run.case.k), "All": runs}
    tally = table(["k", *_TALLY], [(k, *_tally(group)) for k, group in groups.items()])
    return f"{tally}\n\n{_widest(runs)}".rstrip()


def everyday(cases: list[Case], runner: Runner) -> str:
    runs, rows = [runner.run(case, kmeans=True) for case in cases], []
    limit = max(case.seconds for case in cases)
    for moment in (*(early for early in (1, 3) if early < limit), float("inf")):
        ratios = [run.objective(moment) / run.kmeans[0] for run in runs if run.kmeans and run.kmeans[0]]
        against = f"{change(min(ratios), 1)} to {change(max(ratios), 1)}" if ratios else ""
        rows.append((seconds(min(moment, limit)), *_tally(runs, moment), against))
    tally = table(["After", *_TALLY, "Objective against KMeans's"], rows)
    return f"{tally}\n\n{_widest(runs)}".rstrip()


def large(cases: list[Case], runner: Runner) -> str:
    rows = []
    for case in cases:
        run = runner.run(case, kmeans=True)
        objective, took = run.kmeans or (0, 0)
        early = percent(max(run.gap(3), case.gap))
        costs = (seconds(run.verifying), f"{rounded(run.megabytes / 1000)} GB")
        rival = (seconds(took), change(run.objective(), objective))
        rows.append((case.name, case.k, early, _gap(run), seconds(run.end.seconds), *costs, *rival))
    header = ["Table", "k", "Gap after 3 s", "Final gap", "Time", "To verify", "Memory"]
    return table([*header, "KMeans's time", "Objective against KMeans's"], rows)


def each(cases: list[Case], runner: Runner) -> str:
    """A line for each case."""
    rows = [
        (*_described(run), _gap(run), seconds(run.end.seconds), seconds(run.verifying))
        for run in map(runner.run, cases)
    ]
    return table(["Data", "n × d", "k", "Rule", "Proved gap", "Time", "To verify"], rows)


def scaling(cases: list[Case], runner: Runner) -> str:
    """One core against two: as threads of this process, or for a case that stays open as Ray workers."""
    rows = []
    for case in cases:
        if (one := runner.run(case, threads=1)).proved:
            rows.append(_scaled("Threads", one, runner.run(case, threads=2)))
        else:
            one, two = (runner.run(case, backend="ray", threads=1, workers=workers) for workers in (1, 2))
            rows.append(_scaled("Ray workers", one, two))
    return table(["Instance", "k", "Cores are", "One", "Two", "Factor"], rows)


def _scaled(cores: str, one: Run, two: Run) -> tuple[object, ...]:
    if one.proved and two.proved:
        figures = (_outcome(one), _outcome(two), rounded(one.end.seconds / two.end.seconds))
    else:
        slow, fast = _node_rate(one), _node_rate(two)
        rates = (f"{rounded(rate)} nodes a second" for rate in (slow, fast))
        figures = (*rates, rounded(fast / slow) if slow else "")
    return one.case.name, one.case.k, cores, *figures


def _node_rate(run: Run) -> float:
    """From the end of the root, which no second worker can share."""
    root = next((now for now in run.history if now.nodes), run.end)
    return (run.end.nodes - root.nodes) / max(run.end.seconds - root.seconds, 1e-9)


def _groups(runs: list[Run], key: Callable[[Run], Hashable]) -> dict:
    return {value: [run for run in runs if key(run) == value] for value in map(key, runs)}


def _tally(runs: list[Run], after: float = float("inf")) -> tuple[object, ...]:
    gaps = [run.gap(after) for run in runs]
    proved = sum(gap <= run.case.gap for gap, run in zip(gaps, runs, strict=True))
    return len(runs), proved, sum(gap <= 0.01 for gap in gaps), percent(max(gaps))


def _widest(runs: list[Run]) -> str:
    """The five cases that are furthest from a proof."""
    worst = sorted((run for run in runs if not run.proved), key=Run.gap, reverse=True)[:5]
    rows = [(*_described(run)[:3], _gap(run)) for run in worst]
    return table(["Furthest from a proof", "n × d", "k", "Gap"], rows) if rows else ""


def _described(run: Run) -> tuple[object, ...]:
    return run.case.name, " × ".join(f"{size:,}" for size in run.shape), run.case.k, run.case.rule


def _gap(run: Run) -> str:
    return percent(run.case.gap if run.proved else run.gap())


def _outcome(run: Run) -> str:
    return seconds(run.end.seconds) if run.proved else f"{_gap(run)} after {seconds(run.end.seconds)}"


def _published(run: Run) -> str:
    if not (published := PUBLISHED.get((run.case.name, run.case.k))):
        return ""
    minutes, excess = published.seconds / 60, published.objective / run.objective() - 1
    time = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
    return f"{time}, for a clustering {percent(excess)} worse" if excess > run.case.gap else time
