"""What a result says, as a few short tables."""

import math

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.tree import Tree
from nestedsp.report import text
from nestedsp.report.text import Table, number, percent
from nestedsp.report.trained import training_rows, training_tables
from nestedsp.results.records import EvpiRecord, LocalEvpi, Record, SampleRecord, TrainRecord
from nestedsp.results.summary import method_name
from nestedsp.risk.total import is_bookkeeping
from nestedsp.wording import counted

_DECISIONS_SHOWN = 20
_NODES_SHOWN = 10
_STAGES_SHOWN = 24
_ROUNDING = 1e-11
_STATUS = {"limit": "stopped by a limit"}
_STOPPED_BY = {
    "iterations": "the limit on iterations",
    "scenarios": "the scenario budget",
    "evpi": "EVPI no longer growing",
    "complete": "reaching the whole tree",
}


def tables(result: Record) -> list[Table]:
    """The summary comes first."""
    found = [_summary(result)]
    if isinstance(result, SampleRecord) and result.validation is not None:
        found.append(_validation(result))
    if isinstance(result, TrainRecord):
        found += training_tables(result)
    if result.first_stage:
        found.append(_decisions(result))
    if isinstance(result, EvpiRecord) and result.local_evpi and result.tree:
        found += [_information(result), _by_stage(result, result.tree, result.local_evpi)]
        found.append(_top_nodes(result, result.tree, result.local_evpi))
    return found


def _summary(result: Record) -> Table:
    rows: list[tuple[str, ...]] = []
    sense = "maximised" if result.maximize else "minimised"
    sense += ", risk-adjusted" if result.risk else ""
    note = result.message or ""
    if isinstance(result, SampleRecord):
        exact = result.stopped_by == "complete"
        if result.objective is not None:
            label = "Objective" if exact else "Objective (estimate)"
            rows += [(label, f"{number(result.objective)} ({sense})")]
            rows += [("EVPI of the tree", number(result.evpi, 7))]
        if result.stopped_by is not None:
            rows += [("Growth ended by", _STOPPED_BY.get(result.stopped_by, result.stopped_by))]
        if result.objective is not None and not exact:
            note = "\n".join(filter(None, [note, _estimate_note(result)]))
    elif isinstance(result, TrainRecord):
        rows += training_rows(result)
    elif result.status not in ("infeasible", "unbounded"):
        found = result.objective is not None
        rows += [("Objective", f"{number(result.objective)} ({sense})" if found else "none yet")]
        rows += [("Lower bound", number(result.lower_bound))]
        rows += [("Upper bound", number(result.upper_bound)), ("Gap", text.gap(result.gap))]
    if result.risk:
        rows += [("Risk measure", result.risk)]
        mean = None if isinstance(result, TrainRecord) else result.expected_value
        figures = {"Expected value": mean, "CVaR of the total": result.cvar}
        rows += [(label, number(value)) for label, value in figures.items() if value is not None]
    if result.tree is not None:
        nodes, stages = counted(len(result.tree), "node"), counted(result.core.stages, "stage")
        rows += [("Scenarios", f"{result.scenarios:,} ({nodes} in {stages})")]
    if result.method is not None and not isinstance(result, SampleRecord):
        rows += [("Method", method_name(result.core, result.method, result.aggregation))]
    if result.core.integer is not None and result.status == "optimal":
        rows += [("Duals", "of the LP with the integers fixed")]
    rows += [("Iterations", f"{result.iterations:,}"), ("Time", _times(result))]
    status = _STATUS.get(result.status, result.status)
    return Table(
        f"{result.name}: {status}" if result.name else status.capitalize(), rows, note=note
    )


def _estimate_note(result: SampleRecord) -> str:
    untested = result.status == "sampled" and result.validation is None
    advice = "\nValidation (--validate N) tells how good it is." if untested else ""
    return f"The optimum of a sampled tree is an estimate, not a bound.{advice}"


def _times(result: Record) -> str:
    validated = isinstance(result, SampleRecord) and result.validation is not None
    solving = "solving and validating" if validated else "solving"
    solving = "training and validating" if isinstance(result, TrainRecord) else solving
    spent = {"reading": result.read_seconds, solving: result.solve_seconds}
    if isinstance(result, EvpiRecord):
        spent["for EVPI"] = result.evpi_seconds
    return ", ".join(f"{text.duration(seconds)} {phase}" for phase, seconds in spent.items())


def _decisions(result: Record) -> Table:
    values = {name: x for name, x in result.first_stage.items() if not is_bookkeeping(name)}
    least = _ROUNDING * min(max(map(abs, values.values()), default=0.0), 1.0)
    nonzero = [name for name, value in values.items() if abs(value) > least]
    shown = list(values) if len(values) <= _DECISIONS_SHOWN // 2 else nonzero[:_DECISIONS_SHOWN]
    rest = len(values) - len(shown)
    hidden = len(set(nonzero).difference(shown))
    note = f"{rest:,} {'more' if shown else 'variables'}, " if rest else ""
    note += f"of which {hidden:,} not zero." if hidden else "all zero." if rest else ""
    rows: list[tuple[str, ...]] = [
        (name, number(values[name] if abs(values[name]) > least else 0.0, 8)) for name in shown
    ]
    return Table("First-stage decisions", rows, ("variable", "value"), note=note)


def _validation(result: SampleRecord) -> Table:
    validation = result.validation
    assert validation is not None
    trees = f"{validation.trees:,} trees of up to {counted(validation.tree_scenarios, 'scenario')}"
    paths = f"these decisions on {validation.paths:,} fresh paths"
    sources = (paths, trees) if result.maximize else (trees, paths)
    lower, upper = validation.lower, validation.upper
    rows: list[tuple[str, ...]] = [
        (side, source, number(interval.mean, 8), number(interval.half_width, 4))
        for side, source, interval in zip(("lower", "upper"), sources, (lower, upper), strict=True)
    ]
    low, high = lower.mean - lower.half_width, upper.mean + upper.half_width
    notes = []
    if math.isfinite(low) and math.isfinite(high):
        notes.append(f"Interval for the optimum: {number(low, 8)} to {number(high, 8)}")
    if validation.infeasible_paths:
        notes.append(f"Infeasible paths: {validation.infeasible_paths:,} of {validation.paths:,}")
    header = ("bound", "from", "mean", "95% half-width")
    return Table("Validation", rows, header, text_columns=2, note="\n".join(notes))


def _information(result: EvpiRecord) -> Table:
    eev = "undefined"
    if result.eev is not None:
        eev = number(result.eev) if math.isfinite(result.eev) else "infeasible"
    rows: list[tuple[str, ...]] = [
        ("Wait-and-see value", number(result.wait_and_see)),
        ("EVPI", number(result.evpi)),
        ("Stochasticity", percent(result.stochasticity)),
        ("Result of the expected-value solution", eev),
        ("Value of the stochastic solution", number(result.vss)),
    ]
    return Table("Value of information", rows)


def _weighted(tree: Tree, local: LocalEvpi) -> Floats:
    """Probability times EVPI, which is zero at a node that is never reached."""
    return tree.weight * np.where(tree.weight > 0, local.evpi, 0.0)


def _by_stage(result: Record, tree: Tree, local: LocalEvpi) -> Table:
    weighted = _weighted(tree, local)
    stages = np.unique(np.linspace(0, tree.stage[-1], _STAGES_SHOWN).round().astype(int))
    rows: list[tuple[str, ...]] = []
    for stage in stages.tolist():
        nodes = tree.nodes(stage)
        rows.append(
            (
                result.stage_names[stage],
                f"{nodes.stop - nodes.start:,}",
                f"{np.count_nonzero(local.evpi[nodes] > 0):,}",
                number(weighted[nodes].sum(), 7),
                number(np.fmax.reduce(local.evpi[nodes]), 7),
                percent(np.fmax.reduce(local.stochasticity[nodes])),
            )
        )
    header = ("stage", "nodes", "EVPI > 0", "mean EVPI", "max EVPI", "max stochasticity")
    note = f"{len(stages)} of {tree.stages:,} stages." if len(stages) <= tree.stage[-1] else ""
    return Table("Local EVPI by stage", rows, header, note=note)


def _top_nodes(result: Record, tree: Tree, local: LocalEvpi) -> Table:
    weighted = _weighted(tree, local)
    top = np.argsort(-weighted, kind="stable")[:_NODES_SHOWN]
    rows: list[tuple[str, ...]] = [
        (
            str(node),
            *(() if tree.names is None else (tree.names[node],)),
            result.stage_names[tree.stage[node]],
            number(tree.weight[node], 4),
            number(local.value[node], 7),
            number(local.evpi[node], 7),
            percent(local.stochasticity[node]),
        )
        for node in top[weighted[top] > 0].tolist()
    ]
    labels = ("node", "stage") if tree.names is None else ("node", "name", "stage")
    header = (*labels, "probability", "value", "EVPI", "stochasticity")
    note = "" if rows else "None: EVPI is zero at every node."
    title = "Nodes that matter most, by probability times EVPI"
    return Table(title, rows, header, len(labels), note)
