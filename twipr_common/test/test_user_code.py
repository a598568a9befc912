"""Users' modules, run anew from a copy."""

import importlib
import sys

import pytest

from twipr_common.settings import InputError
from twipr_common.user_code import UserModules, is_library_file, load_attribute

FILES = {
    "top.py": "from folder import counter\nimport package.inner\n"
    "VALUE = next(counter.COUNT), next(package.inner.COUNT)",
    "folder/counter.py": "import itertools\nCOUNT = itertools.count()",
    "package/__init__.py": "",
    "package/inner.py": "import itertools\nCOUNT = itertools.count(10)",
}


@pytest.fixture
def modules(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    yield UserModules({str(tmp_path / name): text.encode() for name, text in FILES.items()})
    for name in ("package", "package.inner"):
        sys.modules.pop(name, None)


def value(modules, folder, keep=False):
    with modules.imported(keep):
        return load_attribute("thing", "mine", f"{folder}/top.py:VALUE")


def test_each_use_starts_from_the_copy_whatever_has_become_of_the_files(modules, tmp_path):
    assert value(modules, tmp_path) == (0, 10)
    (tmp_path / "folder/counter.py").write_text("half saved (")
    for name in ("top.py", "package/inner.py", "package/__init__.py"):
        (tmp_path / name).unlink()
    assert value(modules, tmp_path) == (0, 10)
    assert not {"folder", "package", "package.inner", "twipr_user_top"} & sys.modules.keys()


def test_kept_modules_and_the_programs_own_are_not_run_again(modules, tmp_path):
    sys.path.append(str(tmp_path))
    importlib.import_module("package.inner").COUNT = iter([7, 8])
    assert value(modules, tmp_path, keep=True) == (0, 7)
    assert value(modules, tmp_path) == (1, 8)


def test_a_failure_names_the_users_line(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "top.py").write_text("import json\njson.loads('{')")
    with pytest.raises(InputError, match=r"cannot load thing 'mine' at .*top\.py:2: JSONDecode"):
        value(UserModules(), tmp_path)


def test_our_packages_are_told_from_a_checkout_of_the_same_name(tmp_path):
    package = tmp_path / "twipr/twipr_lab/twipr"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    assert is_library_file(f"{package}/identification/likeness/law.py")
    assert not is_library_file(f"{tmp_path}/twipr/mine.py")
