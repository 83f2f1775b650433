"""A small three-period problem in SMPS, with a stoch file for each kind of section."""

import warnings

import numpy as np

from nestedsp.formats.smps import read_smps
from nestedsp.problem.assemble import assemble, tree_slabs
from nestedsp.problem.core import Kind
from nestedsp.problem.stages import stage_data

CORE = """\
NAME          SHOP
ROWS
 N  COST
 L  CAP
 G  DEM2
 E  BAL2
 G  DEM3
COLUMNS
    BUY       COST      2.0            CAP       1.0
    BUY       BAL2      1.0
    SELL      COST      -3.0           DEM2      1.0
    SELL      BAL2      -1.0
    KEEP      COST      0.5            BAL2      -1.0
    KEEP      DEM3      0.9
    LATE      COST      4.0            DEM3      1.0
RHS
    RHS       CAP       20.0           DEM2      5.0
    RHS       DEM3      6.0
RANGES
    RNG       DEM2      4.0
BOUNDS
 UP BND       KEEP      10.0
ENDATA
"""

TIME = """\
TIME          SHOP
PERIODS
    BUY       CAP                      T1
    SELL      DEM2                     T2
    LATE      DEM3                     T3
ENDATA
"""

EXPLICIT_TIME = """\
TIME          SHOP
PERIODS       EXPLICIT
    T1
    T2
    T3
COLUMNS
    LATE      T3
    SELL      T2
    KEEP      T2
ROWS
    DEM2      T2
    BAL2      T2
    DEM3      T3
ENDATA
"""

SECTIONS = {
    "indep": """\
INDEP         DISCRETE
    RHS       DEM2      4.0            T2        0.25
    RHS       DEM2      7.0            T2        0.75
    LATE      COST      3.0            T3        0.5
    LATE      COST      5.0            T3        0.5
""",
    "blocks": """\
BLOCKS        DISCRETE
 BL MARKET    T2        0.4
    RHS       DEM2      4.0            DEM3      8.0
    RNG       DEM2      1.0
 UP BND       KEEP      3.0
 BL MARKET    T2        0.6
    RHS       DEM2      7.0
INDEP         DISCRETE  MULTIPLY
    KEEP      DEM3      0.5                      0.5
    KEEP      DEM3      1.0                      0.5
""",
    "scenarios": """\
SCENARIOS     DISCRETE
 SC A         ROOT      0.2            T2
    RHS       DEM2      4.0
    RHS       DEM3      8.0
    LATE      COST      5.0
 SC B         A         0.3            T3
    RHS       DEM3      9.0
 SC C         B         0.5            T2
    RHS       DEM2      7.0
 FX BND       KEEP      2.0
""",
    "nodes": """\
NODES
 CP TOP       'ROOT'    1.0            'CORFIL'
 CP LOW       TOP       0.4            'CORFIL'
    RHS       DEM2      4.0
    SELL      COST      -2.5
 CP HIGH      TOP       0.6            LOW
    RHS       DEM2      7.0
 CP L1        LOW       1.0            'CORFIL'
 CP H1        HIGH      0.5            'CORFIL'
    RHS       DEM3      8.0
 CP H2        HIGH      0.5            H1
    LATE      COST      5.0
""",
    "continuous": """\
INDEP         NORMAL    ADD
    RHS       DEM2      0.0            T2        0.25
INDEP         UNIFORM
    LATE      COST      3.0            T3        5.0
INDEP         GAMMA
    RHS       DEM3      2.0            T3        3.0
INDEP         BETA
    KEEP      DEM3      8.0            T3        2.0
INDEP         LOGNORM
 UP BND       KEEP      2.0            T2        0.04
""",
    "mvnormal": """\
BLOCKS        MVNORMAL
 BL PAIR      T2
    RHS       DEM2      5.0            A         4.0
    RHS       DEM3      6.0            B         9.0
 CR
    A         B         0.5
""",
    "lintr": """\
DISTRIB       DISCRETE
    COIN                -1.0                     0.5
    COIN                1.0                      0.5
DISTRIB       MVNORMAL
 BL VECTOR
    P                   1.0                      4.0
    Q                   0.0                      1.0
 CV
    Q         P         -1.0
BLOCKS        LINTR
 BL MIX       T2
    RHS       DEM2      5.0            DEM3      6.0
 RV COIN
    RHS       DEM2      2.0
 RV P
    RHS       DEM2      1.0
 RV Q
    RHS       DEM3      3.0
 RV W         UNIFORM   0.0                      6.0
    RHS       DEM3      1.0
 RV ONE       CONSTANT  2.0
    RHS       DEM3      0.5
""",
}


def stoch(sections):
    return f"STOCH         SHOP\n{sections}ENDATA\n"


STOCH = stoch(SECTIONS["scenarios"])


def save(folder, core=CORE, time=TIME, stoch=STOCH, stem="shop"):
    """Writes texts or bytes as three files, and gives their stem."""
    for extension, content in (("cor", core), ("tim", time), ("sto", stoch)):
        data = content if isinstance(content, bytes) else content.encode()
        (folder / f"{stem}.{extension}").write_bytes(data)
    return folder / stem


def read(folder, core=CORE, time=TIME, stoch=STOCH, **options):
    return read_smps(save(folder, core, time, stoch), **options)


def read_quietly(*paths, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return read_smps(*paths, **options)


def labels(core, stage):
    """The stage's entries as text, such as "RHS DEM2" or "MATRIX KEEP DEM3"."""
    entries, found = core.entries[stage], []
    for kind, row, column in zip(entries.kind, entries.row, entries.column, strict=True):
        names = [core.column_names[column]] if column >= 0 else []
        names += [core.row_names[row]] if row >= 0 else []
        found.append(" ".join([Kind(kind).name, *names]))
    return found


def node_values(problem, label):
    """One entry's value at each node of its stage."""
    tree = problem.tree()
    stage = next(t for t in range(tree.stages) if label in labels(problem.core, t))
    column = labels(problem.core, stage).index(label)
    return tree.values[stage][tree.outcome[tree.nodes(stage)], column].tolist()


def extensive_arrays(problem):
    tree = problem.tree()
    assembly = assemble(stage_data(problem.core), 0, tree_slabs(tree))
    lp = assembly.lp
    vectors = lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper, *vars(lp.matrix).values()
    return [tree.parent, tree.probability, *vectors], assembly.constant


def assert_same(first, second):
    """Both have the same tree and the same extensive form."""
    assert first.core.maximize == second.core.maximize
    (ours, our_constant), (theirs, their_constant) = map(extensive_arrays, (first, second))
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-300)
    slack = 1e-12 * (1 + abs(first.core.constant))
    np.testing.assert_allclose(our_constant, their_constant, rtol=1e-9, atol=slack)
