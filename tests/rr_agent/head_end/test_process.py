import sys

from rr_agent.head_end import process
from rr_agent.head_end.process import KernelLoader
from rr_agent.settings import Kernels

FULL, COMPACT = Kernels("source", "full"), Kernels("source", "compact")


def test_each_set_is_loaded_once_even_if_no_child_can_be_started(tmp_path, monkeypatch):
    loaded = []
    monkeypatch.setattr(sys, "executable", str(tmp_path / "none"))
    monkeypatch.setattr(process, "warm_up_agent", lambda *kernels: loaded.append(kernels))
    loader = KernelLoader()
    loader.load([FULL, FULL])
    loader.load([FULL, COMPACT])

    assert loaded == [FULL, COMPACT]


def test_the_child_prepares_what_this_process_would(monkeypatch, capfd):
    monkeypatch.setattr(process, "_CHILD_CODE", process._CHILD_CODE + "print(kernels)")
    KernelLoader().load([FULL])

    assert capfd.readouterr().out == "['source', 'full', False]\n"
