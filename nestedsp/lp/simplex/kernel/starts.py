"""Where a job starts: from its own last basis, or from its neighbour's, which is the live one.

Its own is nearer once states settle, but its neighbour's is factored already. Which is cheaper
is found by trying.
"""

from nestedsp.lp.simplex.kernel.cuts import hold, release_all
from nestedsp.lp.simplex.memory import BASIC, FACTORS, LOWER, Memory

_PROBE = 20
"""The dearer start is tried again after this many times its work, so it adds about 5%."""


def choose_start(s: Memory) -> None:
    size = s.columns + s.own_rows
    s.starts_own = -1
    if s.saved_status[s.basis_of[s.job] * size] < 0:
        return
    own = s.own_work <= s.neighbour_work
    if s.job == 0 or s.stale <= FACTORS or not s.pivoting:
        own = True
    elif s.unprobed_work >= _PROBE * max(s.own_work, s.neighbour_work):
        own, s.unprobed_work = not own, 0.0
    s.starts_own = own
    if own:
        _load_basis(s)


def note_work(s: Memory) -> None:
    s.unprobed_work += s.job_work
    if s.starts_own == 1:
        s.own_work = _blend(s.own_work, s.job_work)
    elif s.starts_own == 0:
        s.neighbour_work = _blend(s.neighbour_work, s.job_work)


def _blend(mean: float, work: int) -> float:
    return mean + (work - mean) / 8 if mean else float(work)


def _load_basis(s: Memory) -> None:
    """The job's own, unless that is the live one already."""
    size, saved, status = s.columns + s.own_rows, s.saved_status, s.status
    first, tight = s.basis_of[s.job] * size, s.basis_of[s.job] * s.tight_width
    differences = 0
    for j in range(size):
        differences += saved[first + j] != status[j]
    if not differences and not s.cuts:
        return
    weight = s.weight
    for j in range(size):
        status[j], weight[j] = saved[first + j], 1.0
    s.stale = min(s.stale, FACTORS)
    release_all(s)
    for k in range(s.tight_width):
        cut = s.saved_tight[tight + k]
        known = 0 <= cut < s.cuts and 0 <= s.cut_exit[cut] - s.first_exit < s.live_exits
        if known and not s.is_held[cut]:
            hold(s, cut)
            status[s.columns + s.rows - 1] = LOWER


def save_basis(s: Memory, known: int) -> None:
    """The live basis, or a known one."""
    size, saved, count = s.columns + s.own_rows, s.saved_status, 0
    first, tight = s.basis_of[s.job] * size, s.basis_of[s.job] * s.tight_width
    status, at = (s.status, 0) if known < 0 else (s.known_status, known * size)
    for j in range(size):
        saved[first + j] = status[at + j]
    for slot in range(s.rows - s.own_rows):
        if s.status[size + slot] != BASIC and count < s.tight_width:
            s.saved_tight[tight + count] = s.held[slot]
            count += 1
    for k in range(count, s.tight_width):
        s.saved_tight[tight + k] = -1
