"""Ways to compare, copy and interrupt checkpointed runs."""

import copy
import signal

import numpy as np

from nestedsp.checkpoint import saver


def assert_same(found, expected, where="", ignore=()):
    """Exactly, types included. Keys in `ignore` are left out at any depth."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key in expected.keys() - set(ignore):
            assert_same(found[key], expected[key], f"{where}/{key}", ignore)
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), where
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}/{index}", ignore)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, where, strict=True)
    else:
        assert (type(found), repr(found)) == (type(expected), repr(expected)), where


def keep_every_save(monkeypatch):
    """A list that gains each state as it is saved. Only the list is written."""
    states = []
    monkeypatch.setattr(saver, "write_checkpoint", lambda _, s: states.append(copy.deepcopy(s)))
    return states


def interrupt_at(count, kind=object):
    """A listener that presses Ctrl-C at the event of this number and kind."""
    seen = []

    def listen(event):
        if isinstance(event, kind):
            seen.append(event)
            if len(seen) == count:
                signal.raise_signal(signal.SIGINT)

    return listen


def trees(result):
    """What identifies the sequence of trees of a sampling run."""
    tree = result.tree
    values = [tree.values[t][tree.outcome[tree.nodes(t)]].tolist() for t in range(tree.stages)]
    history = [(row.scenarios, row.objective, row.evpi) for row in result.history]
    return history, tree.parent.tolist(), tree.probability.tolist(), values
