"""The memory that a container leaves."""

import numpy as np
import pytest

import qfcore as qf
from qfcore._base.machine import limits

MB = 10**6
VERSIONS = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    2: ("memory.max", "memory.current", ""),
}


@pytest.mark.parametrize("version", VERSIONS)
def test_usage_counts_but_cached_files_do_not(version, tmp_path, monkeypatch):
    limit, usage, prefix = VERSIONS[version]
    monkeypatch.setattr(limits, "_control_groups", lambda _: [tmp_path])
    monkeypatch.setattr(limits, "_system_memory", lambda: 8000 * MB)
    assert limits.available_memory() == 8000 * MB
    (tmp_path / limit).write_text(f"{1000 * MB}\n")
    (tmp_path / usage).write_text(f"{950 * MB}\n")
    with pytest.raises(MemoryError, match="but 50.0 MB is available"):
        qf.partition(np.broadcast_to(1.0, (10 * MB, 10)), 0, np.eye(10))
    stat = f"anon 5\n{prefix}active_file {100 * MB}\n{prefix}inactive_file {300 * MB}\n"
    (tmp_path / "memory.stat").write_text(stat)
    assert limits.available_memory() == 450 * MB
