import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import soundfile

ROOT = Path(__file__).parents[2]


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def test_the_wheel_works_outside_the_checkout_where_nothing_is_writable(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, capture_output=True, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"voxmend"}
    for folder in ("clients", "kernels", "service"):
        assert files_in(source / folder) == files_in(site / "voxmend" / folder)

    # A file in each folder's place stops even root from caching there.
    for package in (site / "voxmend" / "kernels").rglob("__init__.py"):
        (blocked := package.with_name("__pycache__")).touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    # Without the site module, the editable install is not seen.
    environment["PYTHONPATH"] = os.pathsep.join((str(site), sysconfig.get_path("purelib")))
    script = "import sys; from voxmend.clients.cli import main; sys.exit(main())"
    # This method has the least to compile. `make install-test` runs the default one from the wheel.
    command = [sys.executable, "-S", "-c", script, "simulate", "--sample", "--method", "zero", "-o", "out.wav"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert soundfile.info(tmp_path / "out.wav").frames == soundfile.info(ROOT / "clients" / "sample.wav").frames
    assert not list(tmp_path.rglob("*.nbi"))


def test_dependencies_have_lower_bounds_only():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    # Intel Macs have no wheels of later ones.
    elsewhere = [one for one in project["dependencies"] if "'darwin' and platform_machine == 'x86_64'" not in one]
    assert all(re.match(r"[\w-]+>=[\d.]+(;|$)", requirement) for requirement in elsewhere)
    assert not re.search(r"[<~]|==", str(project["optional-dependencies"]))
