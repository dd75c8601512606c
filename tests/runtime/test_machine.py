import pytest

from jaxnmt.runtime import hardware, machine

V1 = {"cpu.cfs_quota_us": "150000\n", "cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "root", "kind", "files", "cores"),
    [
        ("0::/", "/", "cgroup2", {"cpu.max": "400000 100000\n"}, 4),
        ("0::/", "/", "cgroup2", {"cpu.max": "max 100000\n"}, 24),
        ("0::/", "/", "cgroup2", {"cpu.max": "9900000 100000\n"}, 24),
        ("0::/", "/", "cgroup2", {"cpu.max": "1000 100000\n"}, 1),
        ("0::/a/b", "/", "cgroup2", {"a/cpu.max": "3 1", "a/b/cpu.max": "5 1"}, 3),
        ("3:cpuset:/x\n2:cpu,cpuacct:/docker/1", "/docker/1", "cgroup", V1, 2),
        ("2:cpu:/a\n1:cpuacct:/\n0::/", "/", "cgroup", {f"a/{k}": v for k, v in V1.items()}, 2),
        ("2:cpu:/", "/", "cgroup", V1 | {"cpu.cfs_quota_us": "-1\n"}, 24),
        ("", "/", "tmpfs", {}, 24),
    ],
)
def test_cores_are_within_the_quota(tmp_path, monkeypatch, groups, root, kind, files, cores):
    mount = f"33 32 0:30 {root} {tmp_path} rw shared:9 - {kind} cgroup rw\n"
    for name, content in {**files, "cgroup": groups, "mountinfo": mount}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "_allowed_cores", lambda: 24)
    assert machine.cores() == cores


@pytest.mark.parametrize("threads", [1, 2, 17, 24, 32, 36, 48, 64, 96, 128, 192])
def test_every_core_has_work(threads):
    lanes = hardware._cpu_lanes(threads)
    assert lanes * (threads // lanes) == threads and min(threads, 16) <= lanes <= 32
