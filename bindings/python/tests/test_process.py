"""Threads, processes, signals and what the wheel installs."""

import multiprocessing
import pickle
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xmlrepair

COMMAND = Path(sys.executable).with_name("xmlrepair")
BROKEN = "<list><item><price>4</price><name>{}</name></item></list>"
VALID = "<list><item><name>{}</name><price>4</price></item></list>"


def run(*arguments, **options):
    return subprocess.run(arguments, capture_output=True, text=True, check=False, **options)


def test_threads_share_a_schema(schema):
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda n: xmlrepair.repair(BROKEN.format(n), schema).xml, range(200))
    assert list(results) == [VALID.format(n) for n in range(200)]


def test_a_pickled_schema_needs_no_file(schema, dtd):
    dtd.unlink()
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        results = pool.starmap(xmlrepair.repair, [(BROKEN.format(n), schema) for n in range(4)])
    assert [result.xml for result in results] == [VALID.format(n) for n in range(4)]


def test_a_plan_from_the_command_is_a_schema(dtd, tmp_path):
    (tmp_path / "old.dtd").write_text(dtd.read_text().replace("price", "cost"))
    arguments = ["compile", "--from", "old.dtd", "-s", "list.dtd", "-o", "plan"]
    subprocess.run([COMMAND, *arguments], cwd=tmp_path, check=True)
    plan = pickle.loads(pickle.dumps(xmlrepair.Schema(tmp_path / "plan")))
    assert xmlrepair.repair(VALID.replace("price", "cost"), plan).xml == VALID


def test_other_threads_run_during_a_repair():
    data, is_repairing, seen = b"<a>" + b"<b>x & y</b>" * 50_000 + b"</a>", threading.Event(), []
    other = threading.Thread(target=lambda: seen.append(is_repairing.wait()))
    other.start()
    # With this interval, the other thread gets the GIL only if a call gives it up.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        is_repairing.set()
        xmlrepair.repair(data)
        assert seen == [True]
    finally:
        sys.setswitchinterval(interval)
        other.join()


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("call", ["repair(data)", "check(data)", "distance(data)", "infer([data], 'never.rng')"])
def test_ctrl_c_stops_a_long_call(call, tmp_path):
    script = f"""
import os, signal, threading, xmlrepair
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts with it ignored.
data = b"<a>" + b"".join(b"<b%d>x & y</B%d>" % (n, n) for n in range(3000)) * 2000 + b"</a>"
threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
xmlrepair.{call}
"""
    done = run(sys.executable, "-c", script, cwd=tmp_path, timeout=60)
    assert done.returncode == -signal.SIGINT and re.search(r"xmlrepair/_\w+\.py", done.stderr), done.stderr


def test_the_command_is_installed(dtd):
    done = run(COMMAND, "--schema", dtd, input=BROKEN.format("a"))
    assert (done.returncode, done.stdout) == (0, VALID.format("a"))
    assert run(COMMAND, "--no-such-flag").returncode == 2
    assert xmlrepair.__version__ in subprocess.check_output([sys.executable, "-m", "xmlrepair", "--version"], text=True)


def test_the_types_are_installed():
    assert {"py.typed", "_native.pyi"} <= {path.name for path in Path(xmlrepair.__file__).parent.iterdir()}


@pytest.mark.parametrize("page", ["docs/python.md", "bindings/python/README.md", "README.md"])
def test_the_examples_of_the_manual_run(page, tmp_path, monkeypatch):
    root = Path(__file__).parents[3]
    (tmp_path / "samples").symlink_to(root / "samples")
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (root / page).read_text(), re.DOTALL)
    assert examples
    subprocess.run([sys.executable, "-c", "\n".join(examples)], check=True)
