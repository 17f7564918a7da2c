"""The plan for an instance: which of the solver's parts apply to it.

It starts as that of plain k-means, and each kind of constraint replaces the parts that it changes. Weights
and links need no entry, since every part knows them. Nothing else decides by the constraints what to run.
"""

from dataclasses import dataclass, field, replace
from functools import partial

from mssc_dist.ascent.outlet_dual import OutletDual
from mssc_dist.ascent.variants import Variant, WithOffsets
from mssc_dist.incumbent.limits.strategy import UnderLimits
from mssc_dist.incumbent.outlets.strategy import WithOutlets
from mssc_dist.incumbent.strategy import Strategy
from mssc_dist.master.column_generation import ColumnGeneration, Rules
from mssc_dist.master.outlets import OutletGeneration
from mssc_dist.master.sources import ExactSets
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import BOX_AXES, FEW_POINTS
from mssc_dist.model.outlets.points import PointOutlets
from mssc_dist.model.problem import Problem
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.node import ways
from mssc_dist.node.all_fixed import assign
from mssc_dist.node.closed_forms import by_counting, by_formula, by_runs
from mssc_dist.node.exact_sets import ByExactSets, OutletProgram, SetProgram
from mssc_dist.node.linear_program import DoubtfulProgram, LimitedProgram, LinearProgram
from mssc_dist.node.node import Route
from mssc_dist.node.relaxations import CappedBlocks, Relaxations
from mssc_dist.node.remote import WithoutRemotePoints
from mssc_dist.node.ways import Entry, by_ways, first_packing, first_search
from mssc_dist.pricing.choice import check_dimension, method_for
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.limited import LimitedPricer
from mssc_dist.pricing.plane import PlanePricer
from mssc_dist.pricing.pricer import NoPricer, Pricer
from mssc_dist.settings import Settings

# Under limits, a search on boxes is sure to end up to this dimension.
_SURE_AXES = 5
# On exact sets, each fixed centre is priced by itself.
_MOST_FIXED = 200
# Beyond the dimensions of boxes, the search for exact sets is quick only on so many points.
_FEW_BY_PAIRS = 24


@dataclass(frozen=True)
class Plan:
    """A node follows the `routes` until one ends it. The last of them shares its work among the `ways`."""

    routes: tuple[Route, ...]
    ways: tuple[Entry, ...]
    pricer: type[Pricer]
    master: Rules
    ascends: bool
    ascent: Variant = field(default_factory=Variant)
    generation: type[ColumnGeneration] = ColumnGeneration
    linear_program: type[LinearProgram] = LinearProgram
    relaxations: type[Relaxations] = Relaxations
    incumbents: type[Strategy] = Strategy
    # Whether some groups of rows may have to stay out, whose scatter would blur every scale.
    caps_scatters: bool = False
    # Whether nodes spend their time in kernels, so that threads serve as well as processes.
    releases_gil: bool = True
    # What the bound cannot make use of, for the user.
    notices: tuple[str, ...] = ()

    def pricer_for(self, subproblem: Subproblem) -> type[Pricer]:
        """Regions come only from a tree that could price them, and they go on with that."""
        return self.pricer if self.pricer.supports.regions or not len(subproblem.regions) else PlanePricer


def plan_for(instance: Instance, settings: Settings) -> Plan:
    plan = _under_limits(instance, settings) if instance.limits else _plain(instance, settings)
    return _with_outlets(plan, instance, instance.outlets, settings) if instance.outlets else plan


def check_settings(problem: Problem, settings: Settings) -> None:
    """Raise `InputError` if there will be no plan."""
    if not problem.limits:
        check_dimension(problem.points.shape[1], settings.pricing)


def _plain(instance: Instance, settings: Settings) -> Plan:
    pricer = method_for(instance, settings.pricing)
    return Plan(
        routes=(by_counting, by_formula, first_search, WithoutRemotePoints(), by_ways),
        ways=(*_ways(instance, settings, doubtful=pricer.supports.climbs), ways.incumbents),
        pricer=pricer,
        master=Rules.of(settings),
        ascends=settings.ascent,
    )


def _ways(instance: Instance, settings: Settings, doubtful: bool, branches: bool = True) -> tuple[Entry, ...]:
    """The other bounds are weaker than the LP's, so they are for where exact pricing is `doubtful`."""
    relaxed, auto = settings.pricing == "semidefinite", settings.pricing == "auto"
    entries: list[Entry] = [ways.relaxation_first if relaxed else ways.linear_program]
    if doubtful and auto:
        entries.append(partial(ways.relaxation, branches=branches))
    if (doubtful or relaxed) and instance.points.shape[1] > 2 and instance.weights.all():
        entries += [ways.projections, ways.factored] if auto else [partial(ways.projections, heads=False)]
    return tuple(entries)


def _under_limits(instance: Instance, settings: Settings) -> Plan:
    d = instance.points.shape[1]
    small = instance.cluster_limits.small(instance.k, d)
    exact = [ByExactSets(SetProgram)] if small and settings.pricing != "semidefinite" else []
    doubtful = settings.pricing == "auto" and d > BOX_AXES and bool(instance.weights.all())
    doubtful &= not (small or instance.outlets)
    hard = doubtful and d > _SURE_AXES
    return Plan(
        routes=(by_counting, by_runs, first_search, *exact, by_ways),
        # Limits leave gaps that regions close much sooner than the relaxation's pairs do.
        ways=_ways(instance, settings, doubtful, branches=hard),
        pricer=LimitedPricer,
        master=replace(Rules.of(settings), dual_box="centred", disaggregation="shifted", source=ExactSets),
        ascends=settings.ascent,
        ascent=WithOffsets(),
        linear_program=DoubtfulProgram if hard else LimitedProgram,
        incumbents=UnderLimits,
        releases_gil=not small,
        notices=_unused_limits(instance, settings, relaxed=hard or settings.pricing == "semidefinite"),
    )


def _unused_limits(instance: Instance, settings: Settings, relaxed: bool) -> tuple[str, ...]:
    limits, d, notices = instance.cluster_limits, instance.points.shape[1], []
    if instance.k == 0:
        return ()
    if settings.pricing not in ("auto", "boxes", "semidefinite"):
        notices.append(f"pricing by {settings.pricing} knows no limits, so boxes were used")
    uneven = limits.each or (limits.sizes and limits.max_size - limits.min_size > 1)
    if relaxed and (instance.n > most_points(d) or uneven):
        notices.append("in this many dimensions the bound uses the limits only in part, so it may stay weak")
    elif limits.on_sizes and limits.on_loads and not (relaxed or limits.small(instance.k, d)):
        priced, other = ("load", "size") if limits.prices_loads(instance.k) else ("size", "load")
        notices.append(
            f"the bound rests mainly on the limit on {priced}, and is weaker where {other} binds too"
        )
    return tuple(notices)


def _with_outlets(plan: Plan, instance: Instance, outlets: PointOutlets, settings: Settings) -> Plan:
    limits, auto = instance.limits, settings.pricing == "auto"
    # Under limits the other routes would need exact sets too.
    most = FEW_POINTS if limits or instance.points.shape[1] <= BOX_AXES else min(FEW_POINTS, _FEW_BY_PAIRS)
    few = instance.n <= most and outlets.out <= _MOST_FIXED and bool(limits or (auto and settings.ascent))
    routes: list[Route] = [first_search, by_ways] if instance.k else [assign]
    if few:
        first = first_search if instance.k and not instance.constrained else first_packing
        routes = [first, ByExactSets(OutletProgram), routes[-1]]
    blocks = [ways.relaxation] if auto and plan.pricer.supports.climbs else []
    forced_out = outlets.leave_out and bool(instance.scatter or len(outlets.barred))
    return replace(
        plan,
        routes=tuple(routes),
        ways=(ways.linear_program, *blocks, ways.incumbents),
        pricer=plan.pricer if instance.k else NoPricer,
        master=replace(plan.master, dual_box="centred"),
        # Small clusters under limits need exact sets.
        ascends=plan.ascends and not (limits and limits.small(instance.k, 2)),
        ascent=replace(plan.ascent, dual=OutletDual),
        generation=OutletGeneration,
        relaxations=CappedBlocks,
        incumbents=WithOutlets,
        caps_scatters=forced_out and instance.k > 0 and not few,
    )
