"""Where compiled code goes. Each run is a fresh interpreter on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest

SCRIPT = """
from mmwfilter.cli.notice import compile_notice
from mmwfilter.kernels.small import responses
import numpy as np
out = np.empty(1, complex)
with compile_notice():
    responses(np.zeros(1), np.zeros((1, 1)), out)
print(round(out[0].real, 9))
"""
OWN_CODE = """
import numba
@numba.njit(cache=True)
def own():
    return 1
own()
"""


@pytest.fixture
def run(root, tmp_path):
    shutil.copytree(root / "mmwfilter", tmp_path / "mmwfilter")

    def run(more="", before="", **variables):
        (tmp_path / "script.py").write_text(before + SCRIPT + more)
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
        line = [sys.executable, tmp_path / "script.py"]
        done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
        return float(done.stdout), done.stderr

    return run


def test_kernels_are_kept_outside_the_package_and_never_stale(run, tmp_path):
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home" / "cache")}
    value, notice = run(OWN_CODE, **home)
    assert value == 1 and f"kept in {tmp_path / 'home'}" in notice
    assert not list((tmp_path / "mmwfilter").rglob("*.nb?"))
    assert list((tmp_path / "__pycache__").glob("script.own-*.nbi"))
    assert run(**home) == (1, "")
    callee = tmp_path / "mmwfilter" / "kernels" / "gain.py"
    callee.write_text(callee.read_text("utf-8").replace("sign * c\n", "sign * c * 3\n"), "utf-8")
    assert run(**home)[0] == 3


def test_a_step_outside_the_kernels_is_never_stale(run, tmp_path):
    tracking, cache = tmp_path / "mmwfilter" / "tracking", str(tmp_path / "cache")
    (tracking / "channel" / "step.py").write_text(
        "from mmwfilter.kernels.lanes import brief\n"
        "from mmwfilter.tracking.constant import VALUE\n"
        "step = brief(lambda: VALUE)"
    )
    for value in (1, 22):
        (tracking / "constant.py").write_text(f"VALUE = {value}")
        used = f"from mmwfilter.tracking.channel.step import step; assert step() == {value}"
        assert run(used, NUMBA_CACHE_DIR=cache)[0] == 1
    assert len(list(tmp_path.glob("cache/**/step.*.nbi"))) == 1


def test_a_damaged_file_costs_one_compilation(run, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run(**cache)
    (index,), (code,) = (
        list(tmp_path.glob(f"cache/**/*responses*.{end}")) for end in ("nbi", "nbc")
    )
    data = code.read_bytes()
    at = data.index(b"\x7fELF") if b"\x7fELF" in data else len(data) // 2
    for file, damaged in ((code, data[:at] + bytes(500) + data[at + 500 :]), (index, b"")):
        file.write_bytes(damaged)
        value, notice = run(**cache)
        assert value == 1 and "Compiling" in notice
    assert run(**cache) == (1, "")


def test_numba_without_the_private_classes(run, tmp_path):
    before = "import numba.core.caching as caching; del caching._CacheLocator"
    value, notice = run(before=before, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert value == 1 and "this version of Numba" in notice


def test_a_folder_that_cannot_be_written_means_no_cache(run, tmp_path):
    (tmp_path / "file").touch()
    value, notice = run(NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"))
    assert value == 1 and "cannot be kept" in notice
