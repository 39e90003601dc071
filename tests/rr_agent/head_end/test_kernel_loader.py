import sys

from rr_agent.head_end import kernel_loader
from rr_agent.head_end.kernel_loader import KernelLoader
from rr_agent.settings import Kernels

FULL, COMPACT = Kernels("source", "full"), Kernels("source", "compact")


def test_each_set_is_loaded_once_even_if_no_child_can_be_started(tmp_path, monkeypatch):
    loaded = []
    monkeypatch.setattr(sys, "executable", str(tmp_path / "none"))
    monkeypatch.setattr(kernel_loader, "warm_up_agent", lambda *kernels: loaded.append(kernels))
    loader = KernelLoader()
    loader.load([FULL, FULL])
    loader.load([FULL, COMPACT])

    assert loaded == [FULL, COMPACT]


def test_the_child_prepares_what_this_process_would(monkeypatch, capfd):
    monkeypatch.setattr(kernel_loader, "_CHILD_CODE", kernel_loader._CHILD_CODE + "print(kernels)")
    KernelLoader().load([FULL])

    assert capfd.readouterr().out == "['source', 'full', False]\n"
