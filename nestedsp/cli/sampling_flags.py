"""The flags of `sample`."""

import click

from nestedsp.api.plan import DEFAULT_SAMPLER
from nestedsp.cli.flags import Count, flag, group

# The defaults are spelt out, since importing the sampling code would slow every command's start.
# A test holds them to SamplingOptions.
_growing = group(
    "Sampling",
    flag("--strategy", click.Choice(["evpi", "uniform"]), "Adapt the tree, or balance it.", "evpi"),
    flag("--sampler NAME", str, "How children are drawn.", DEFAULT_SAMPLER),
    flag("--seed", Count(0), "The same seed gives the same trees.", 0),
    flag("--iterations", Count(unlimited=True), "The most trees to solve."),
    flag("--max-scenarios", Count(unlimited=True), "The scenario budget, or none.", 1000),
    flag("--stochasticity X", float, "Expand where EVPI is above this share of the value.", 1e-4),
    flag("--branching", Count(2), "The children of a node that first branches.", 4),
    flag("--depth", Count(), "The stages by which an iteration may extend the branching.", 2),
    flag("--collapse-after", Count(), "Collapse after so many iterations of low EVPI.", 2),
    flag("--collapse-from", Count(2), "The first stage, from 1, that may collapse.", 3),
    flag(
        "--tails",
        click.Choice(["auto", "mean", "sampled"]),
        "The path below the last branching.",
        "auto",
    ),
)
_validating = group(
    "Validation",
    flag("--validate", Count(0), "Bound the optimum, testing the decision on N fresh paths."),
    flag("--validation-trees", Count(2), "Independent trees for the other bound.", 10),
    flag("--validation-scenarios", Count(), "The size of each of those trees."),
    flag("--lookahead", Count(), "Next-stage outcomes that a path's decisions allow for.", 6),
)
sampling = group("Sampling", _growing, _validating)
