import pickle
import subprocess
import sys

import pytest

from nestedsp import registry
from nestedsp.errors import InputError, NestedspWarning, PluginError
from nestedsp.plugin import Direction, Message
from nestedsp.subproblems.cutting.grouping import GroupedCuts
from tests.support.fake_plugins import offering

TUNABLE = """
    '''Goes on.

    And more.'''
    depth: int = 2
    share: float = 0.5
    eager: bool = False
    label: str = "a"
    most_turns: "int | None" = None

    def __post_init__(self):
        if self.depth < 1:
            raise ValueError("depth must be at least 1")

    def direction(self, position):
        return Direction.FORWARD
"""
ONWARD = offering("protocols", "onward", TUNABLE)

BROKEN = {
    "import": ("import no_such_solver", "failed to import: ModuleNotFoundError.*no_such_solver"),
    "syntax": ("def (", "failed to import: SyntaxError"),
    "exit": ("raise SystemExit(4)", "failed to import: SystemExit"),
    "misspelt hook": ("@hookimpl\ndef nestedsp_protocol(): ...", "unknown hook"),
    "hook argument": ("@hookimpl\ndef nestedsp_protocols(x): ...", "wrong hooks.*'x'"),
    "unmarked": ("def nestedsp_protocols(): ...", "no function is marked"),
    "hook raises": ("@hookimpl\ndef nestedsp_protocols(): 1 / 0", "ZeroDivisionError"),
    "no mapping": ("@hookimpl\ndef nestedsp_protocols(): return [int]", "returned a list"),
    "no factory": ("@hookimpl\ndef nestedsp_protocols(): return {'onward': 3}", "class or func"),
    "bad name": ("@hookimpl\ndef nestedsp_protocols(): return {'a:b': int}", "'a:b' is not a word"),
}


def row(kind, name):
    (found,) = [row for row in registry.listing() if (row.kind, row.name) == (kind, name)]
    return found


def test_every_built_in_is_listed_and_resolves():
    rows = [row for row in registry.listing() if row.origin == "nestedsp"]
    names = {kind: {row.name for row in rows if row.kind == kind} for kind in ("backend", "cuts")}
    assert names == {"backend": {"highs"}, "cuts": {"auto", "single", "multi", "grouped"}}
    assert {row.kind for row in rows} == {"backend", "protocol", "cuts", "sampler", "risk"}
    for built_in in rows:
        assert built_in.error is None
        assert built_in.summary.endswith(".")
        strategy = registry.resolve(built_in.kind, built_in.name)
        assert registry.spec_of(built_in.kind, strategy).partition(":")[0] == built_in.name


def test_built_ins_take_options_and_objects_pass_through():
    assert registry.resolve("cuts", "grouped:groups=5") == GroupedCuts(5)
    mine = GroupedCuts(7)
    assert registry.resolve("cuts", mine) is mine
    assert registry.resolve("cuts", registry.spec_of("cuts", mine)) == mine


def test_a_plugin_is_listed_with_version_origin_and_options(install):
    install("acme-onward", ONWARD)
    options = {"depth": "2", "share": "0.5", "eager": "false", "label": "a", "most_turns": "none"}
    expected = registry.PluginInfo("protocol", "onward", "1.2", "acme-onward", "Goes on.", options)
    assert row("protocol", "onward") == expected


def test_options_get_their_declared_types_and_survive_a_round_trip(install):
    install("acme-onward", ONWARD)
    made = registry.resolve("protocol", "onward: depth=3, share=1,eager=Yes,label=7,most-turns=4")
    values = list(vars(made.inner).values())
    assert values == [3, 1.0, True, "7", 4]
    assert [type(value) for value in values] == [int, float, bool, str, int]
    assert registry.resolve("protocol", "onward:most_turns=none").most_turns is None
    assert registry.resolve("protocol", registry.spec_of("protocol", made)).inner == made.inner


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("onwrd", "no sequencing protocol 'onwrd'\n  Did you mean 'onward'. Choose from: fast"),
        ("", "no sequencing protocol ''"),
        ("onward:deep=1", "no option 'deep'\n  Its options are: depth, share"),
        ("fast-back:depth=1", "It takes no options"),
        ("onward:depth=1.5", "'depth' of .* must be a whole number, not '1.5'"),
        ("onward:share=nan", "must be a number"),
        ("onward:eager=2", "must be true or false"),
        ("onward:depth=0", r"'onward' \(acme-onward 1.2\): depth must be at least 1"),
        ("onward:3", "name:key=value"),
        ("onward:depth=1,depth=2", "twice"),
        (GroupedCuts(), "is no sequencing protocol"),
        (None, "None is no sequencing protocol"),
    ],
)
def test_a_wrong_spec_is_the_users_error(install, spec, message):
    install("acme-onward", ONWARD)
    with pytest.raises(InputError, match=message):
        registry.resolve("protocol", spec)


def test_an_option_without_a_default_must_be_given(install):
    install("acme-needy", offering("cuts", "needy", "size: int\ndef group(self, children): ..."))
    assert row("cuts", "needy").options == {"size": None}
    with pytest.raises(InputError, match="needs the option 'size'"):
        registry.resolve("cuts", "needy")


def test_a_function_may_be_the_factory_and_take_any_option(install):
    source = """
        import types
        def make(size: "OnlyForMypy" = 1, **rest):
            return types.SimpleNamespace(group=len, given=(size, rest))
        @hookimpl
        def nestedsp_cuts():
            return {"open": make}
    """
    install("acme-open", source)
    made = registry.resolve("cuts", "open:size=2,a=1,b=0.5,c=x")
    assert made.given == (2, {"a": 1, "b": 0.5, "c": "x"})
    assert registry.spec_of("cuts", made) is None


@pytest.mark.parametrize("case", BROKEN)
def test_a_broken_plugin_is_named_and_spares_the_others(install, case):
    source, cause = BROKEN[case]
    install("acme-broken", source)
    install("acme-sound", offering("protocols", "sound", TUNABLE), entry="works")
    with pytest.raises(PluginError, match=rf"plugin 'plug' \(acme-broken 1.2\) .*{cause}"):
        registry.resolve("protocol", "onward")
    assert [row.origin for row in registry.listing() if row.error] == ["acme-broken"]
    assert registry.resolve("protocol", "sound").direction(None) is Direction.FORWARD
    assert type(registry.resolve("protocol", "fast-back")).__name__ == "FastBack"


def test_a_run_is_warned_of_a_plugin_that_did_not_load(install, capsys):
    install("acme-broken", "print('banner'); import no_such_solver")
    with pytest.warns(NestedspWarning, match="acme-broken 1.2.*no_such_solver"):
        assert registry.listeners() == []
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("def __post_init__(self): raise OSError('no licence')", "failed to start: .*no licence"),
        ("def turn(self): ...", r"has no direction\(\)"),
        ("def direction(self, at): ...\ndef get_state(self): ...", "both get_state"),
    ],
)
def test_a_factory_that_fails_is_named(install, body, cause):
    install("acme-odd", offering("protocols", "odd", body))
    with pytest.raises(PluginError, match=rf"'odd' \(acme-odd 1.2\) .*{cause}"):
        registry.resolve("protocol", "odd")


def test_a_name_offered_twice_cannot_be_used(install):
    install("acme-one", ONWARD)
    install("acme-two", ONWARD, version="3")
    with pytest.raises(PluginError, match=r"'onward' is offered by acme-one 1\.2 and acme-two 3"):
        registry.resolve("protocol", "onward")
    assert [row.origin for row in registry.listing() if row.error] == ["acme-one", "acme-two"]
    assert type(registry.resolve("protocol", "fast-back")).__name__ == "FastBack"


def test_a_plugin_cannot_take_a_built_in_name(install):
    install("acme-usurper", offering("protocols", "fast-back", TUNABLE))
    with pytest.warns(NestedspWarning, match="acme-usurper 1.2; using the built-in"):
        assert type(registry.resolve("protocol", "fast-back")).__name__ == "FastBack"


def test_a_listener_that_raises_is_dropped_and_the_rest_hear_everything(install):
    install("acme-deaf", "@hookimpl\ndef nestedsp_event(event): raise KeyError('oops')")
    install("acme-ear", "heard = []\n@hookimpl\ndef nestedsp_event(event): heard.append(event)")
    events, listeners = [Message("one"), Message("two")], registry.listeners()
    with pytest.warns(NestedspWarning, match="acme-deaf 1.2.*oops") as caught:
        [listener(event) for event in events for listener in listeners]
    assert len(caught) == 1
    assert sys.modules["acme_ear"].heard == events
    assert [row.kind for row in registry.listing() if row.origin == "acme-ear"] == ["listener"]


def test_unpickling_names_a_plugin_that_is_missing_or_of_another_version(install, tmp_path):
    install("acme-onward", ONWARD)
    sent = pickle.dumps(registry.resolve("protocol", "onward:depth=9"))
    assert pickle.loads(sent).depth == 9
    metadata = tmp_path / "acme_onward-1.2.dist-info" / "METADATA"
    metadata.write_text(metadata.read_text().replace("1.2", "2.0"))
    with pytest.raises(PluginError, match=r"'onward' \(acme-onward 1.2\) has version 2.0 on a"):
        pickle.loads(sent)
    del sys.modules["acme_onward"]
    sys.path.remove(str(tmp_path))
    with pytest.raises(PluginError, match=r"'onward' \(acme-onward 1.2\) is missing on a worker"):
        pickle.loads(sent)


def test_resolving_the_defaults_loads_nothing_that_a_solve_does_not_need():
    script = (
        "import sys; from nestedsp import registry; registry.listeners()\n"
        "registry.resolve('backend', 'highs'); registry.resolve('cuts', 'auto')\n"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "highspy" in loaded
    assert not loaded & {"nestedsp.sampling.samplers", "nestedsp.registry.guard", "scipy.stats"}
    assert not loaded & {"pyscipopt", "dask", "h5py", "cloudpickle"}
