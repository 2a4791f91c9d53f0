import importlib
import os
import pickle
import subprocess
import sys

import pytest

import pymodels as pm
from pymodels.registry import registry
from tests.isolation import install, source

pytestmark = pytest.mark.usefixtures(install.__name__)
PARAMS = {"omega": 1e-6, "alpha": 0.1, "beta": 0.8, "lam": 0.0}


def hook(body, name="register_models", arguments=""):
    return source("bad", f"@pm.hookimpl\ndef {name}({arguments}):\n    {body}\n")


def test_an_installed_plugin_is_found(install):
    install("one", source("first"))
    install("two", source("second"))
    assert {"first", "second", "gjr"} <= set(pm.list_models())
    assert pm.get_model("one:first") == pm.get_model("first")
    assert not registry().failures


BROKEN = {
    "raises": ("x = 1\nraise RuntimeError('boom')", r"RuntimeError: boom .*broken\.py, line 2"),
    "exits": ("import sys; sys.exit(3)", "SystemExit: 3"),
    "raises-base": ("raise BaseException('low')", "low"),
    "lacks-a-dependency": ("import not_installed_anywhere", "No module named 'not_installed_anywhere'"),
    "syntax": ("def f(:\n", r"SyntaxError.*broken\.py, line 1"),
    "misspelt-hook": (hook("return [Mine]", "register_model"), "register_model is not a hook"),
    "unmarked-hook": (source("bad", "def register_models(): return [Mine]"), "not marked as a hook"),
    "no-hook": (source("bad", ""), "no hook was found"),
    "hook-with-arguments": (hook("return [Mine]", arguments="register"), "takes no arguments"),
    "hook-raises": (hook("return 1 / 0"), "ZeroDivisionError"),
    "returns-nothing": (hook("pass"), "returned None; it must return a list"),
    "returns-a-number": (hook("return 42"), "returned 42"),
    "returns-text": (hook("return 'bad'"), "returned 'bad'"),
    "returns-a-bare-class": (hook("return Mine"), "must return a list"),
    "returns-a-dict": (hook("return {'bad': Mine}"), "must return a list"),
    "returns-instances": (hook("return [Mine()]"), "give the class itself"),
    "returns-other-classes": (hook("return [dict]"), "not a subclass of pm.VolatilityModel"),
    "returns-no-end": (hook("while True: yield Mine"), "limit of 1000"),
    "wrong-hook": (hook("return [Mine]", "register_means"), "not a subclass of pm.Mean"),
    "too-new": ("import pymodels as pm\npm.require_plugin_api(99)", "needs plugin API 99"),
    "bad-name": (source("two words"), "needs a name"),
}


@pytest.mark.parametrize(("code", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_plugin_is_reported_and_breaks_no_other(install, code, cause):
    install("a-sound", source("before"))
    install("broken", code)
    install("z-sound", source("after"))
    assert {"before", "after", "gjr"} <= set(pm.list_models())
    assert [failure.origin for failure in registry().failures] == ["broken"]
    with pytest.raises(pm.InputError, match=f"no model is named 'bad'.*broken failed to load: .*{cause}"):
        pm.get_model("bad")


@pytest.mark.parametrize("entry_points", ["[pymodels]\nno equals sign\n", "[pymodels]\nx = not a module!\n"])
def test_damaged_metadata_break_no_other_plugin(install, entry_points):
    install("broken", source("bad"), entry_points)
    install("unrelated", "", "[console_scripts]\nno equals sign\n")
    install("sound", source())
    assert "mine" in pm.list_models()
    assert [failure.origin for failure in registry().failures] == ["broken"]


def test_one_bad_class_leaves_the_plugins_others(install):
    install("mixed", hook("return [42, Mine]"))
    assert "bad" in pm.list_models()
    assert "42" in registry().failures[0].cause


def test_two_plugins_with_one_name_both_stay(install):
    install("one", source())
    install("two", source())
    assert {"one:mine", "two:mine"} <= set(pm.list_models())
    assert pm.get_model("one:mine") != pm.get_model("two:mine")
    with pytest.raises(pm.InputError, match="ask for 'one:mine' or 'two:mine'"):
        pm.get_model("mine")


def test_a_plugin_cannot_take_a_bundled_name(install):
    install("rival", source("gjr"))
    with pytest.warns(pm.PymodelsWarning, match="rival:gjr"):
        assert "gamma" in pm.get_model("gjr").parameters
    assert "gamma" not in pm.get_model("rival:gjr").parameters


@pytest.mark.parametrize("way", ["installed", "file", "register"])
def test_a_newer_bundled_name_yields_to_a_plugin(install, tmp_path, way):
    if way == "installed":
        install("rival", source("ewma"))
    elif way == "file":
        (tmp_path / "rival.py").write_text(source("ewma"))
        pm.load_plugin(tmp_path / "rival.py")
    else:
        exec(source("ewma", "pm.register(Mine)"), {})
    assert {"ewma", "pymodels-garch:ewma"} <= set(pm.list_models())
    assert not registry().clashes()
    for name, params in (("ewma", PARAMS), ("pymodels-garch:ewma", {"decay": 0.94})):
        process = pm.get_model(name).specify(params, variance=1e-4)
        process.save(tmp_path / "saved.json")
        assert pm.load(tmp_path / "saved.json") == process


def test_a_plugins_saved_file_never_opens_as_its_bundled_namesake(tmp_path):
    rival = type("Rival", (define(1e-4),), {"name": "ewma"})
    pm.get_model(rival).specify({"lam": 0}).save(tmp_path / "saved.json")
    with pytest.raises(pm.InputError, match="needs 'ewma' from a script"):
        pm.load(tmp_path / "saved.json")
    pm.register(rival)
    assert pm.load(tmp_path / "saved.json").model == pm.get_model(rival)


def test_a_class_offered_twice_is_no_clash(install):
    install("one", source().replace("class Mine", "@pm.register\nclass Mine"))
    install("two", "from one import register_models")
    assert pm.get_model("mine").name == "mine"
    assert not registry().clashes()


@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plugin_may_ask_for_a_model_while_it_is_imported(install, imported_first):
    install("curious", "import pymodels as pm\nGJR = pm.get_model('gjr')\n" + source())
    if imported_first:
        importlib.import_module("curious")
    assert "mine" in pm.list_models()
    assert not registry().failures


@pytest.mark.parametrize(("allowed", "found"), [("", set()), ("One_A", {"a"}), ("one-a, two", {"a", "b"})])
def test_the_environment_limits_which_plugins_load(install, monkeypatch, allowed, found):
    install("one-a", source("a"))
    install("two", source("b"))
    install("never", "raise RuntimeError")
    monkeypatch.setenv("PYMODELS_PLUGINS", allowed)
    assert {"a", "b", "gjr"} & set(pm.list_models()) == found | {"gjr"}
    assert not registry().failures


def define(level):
    class Flat(pm.VolatilityModel):
        name = "flat"

        def p_recursion(self, h, z):
            return level

    return Flat


def test_redefining_a_class_replaces_it():
    for level in (1e-4, 4e-4):
        pm.register(define(level))
        assert pm.get_model("flat").specify({"lam": 0}).variance == pytest.approx(level)


def test_register_refuses_a_name_in_use():
    with pytest.raises(pm.DeclarationError, match="already has a model named 'gjr'"):
        pm.register(type("Mine", (define(1e-4),), {"name": "gjr"}))


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(pm.InputError, match="Did you mean 'egarch'"):
        pm.get_model("egarhc")


@pytest.mark.parametrize("code", [source(), source(hook="")], ids=["hook", "no-hook"])
def test_a_file_loads_and_reloads(tmp_path, code):
    file = tmp_path / "mine.py"
    for name in ("beta", "decay"):
        file.write_text(code.replace("beta", name))
        pm.load_plugin(file)
        assert name in pm.get_model("mine").parameters
    assert registry().files == [file]


def test_a_file_may_hold_a_nameless_base(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(source(hook="class Child(Mine):\n    name = 'child'").replace('name = "mine"', ""))
    pm.load_plugin(file)
    assert "child" in pm.list_models()


@pytest.mark.parametrize(
    ("code", "cause"), [("1 / 0", "ZeroDivisionError.*line 1"), ("", "defines no subclass")]
)
def test_a_failed_reload_keeps_what_worked(tmp_path, code, cause):
    file = tmp_path / "mine.py"
    file.write_text(source())
    pm.load_plugin(file)
    file.write_text(code)
    with pytest.raises(pm.DeclarationError, match=cause):
        pm.load_plugin(file)
    model = pm.get_model("mine")
    assert pickle.loads(pickle.dumps(model)) == model
    assert not registry().failures


def test_two_files_of_one_name_are_refused(tmp_path):
    for file in (tmp_path / "mine.py", tmp_path / "site" / "mine.py"):
        file.write_text(source())
    pm.load_plugin(tmp_path / "mine.py")
    with pytest.raises(pm.InputError, match="rename one"):
        pm.load_plugin(tmp_path / "site" / "mine.py")


def test_a_files_process_unpickles_wherever_the_file_is_loaded(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(source())
    pm.load_plugin(file)
    code = "import pickle, sys, pymodels as pm; pm.load_plugin(sys.argv[1])\n"
    code += "print(pickle.load(sys.stdin.buffer).variance)"
    pickled = pickle.dumps(pm.get_model("mine").specify(PARAMS, variance=0.0003))
    assert float(subprocess.check_output([sys.executable, "-c", code, file], input=pickled)) == 0.0003


def test_a_damaged_distribution_does_not_stop_a_new_process(install, tmp_path):
    """pydantic reads all entry points once, which in this process it has done already."""
    install("halfway", "", entry_points="[pymodels]\nhalfway\n")
    program = "import pymodels as pm; print(pm.get_model('gjr').name); pm.get_model('absent')"
    path = os.pathsep.join([str(tmp_path / "site"), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    assert done.stdout.split() == ["gjr"]
    assert "halfway failed to load: its metadata are damaged" in done.stderr
