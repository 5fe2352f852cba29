"""Control groups, on made-up copies of what Linux shows."""

import pytest

from graphbayes.support import cgroups, memory

V1, V2 = "cgroup cgroup rw,cpu,memory", "cgroup2 cgroup2 rw,nsdelegate"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)

    def lay_out(membership, kind, files, root="/"):
        mount = tmp_path / "the groups"
        escaped = str(mount).replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(f"3:pids:/other\n{membership}\n")
        (tmp_path / "mountinfo").write_text(
            f"1 0 0:1 / / rw - ext4 /dev/a rw\n2 1 0:2 {root} {escaped} rw shared:9 - {kind}\n"
        )
        for name, content in files.items():
            (mount / name).parent.mkdir(parents=True, exist_ok=True)
            (mount / name).write_text(f"{content}\n")

    return lay_out


def test_a_parents_limit_counts_with_all_that_it_holds_but_cached_files(machine):
    files = {
        "job/step/task/memory.max": "max",
        "job/memory.max": 1000,
        "job/memory.current": 700,
        "job/memory.stat": "anon 400\nactive_file 100\ninactive_file 200",
        "another/memory.max": 5,
    }
    machine("0::/job/step/task", V2, files)
    assert cgroups.room_in_groups(50) == [600]
    assert memory.available_bytes() == 600


def test_version_1(machine):
    files = {
        "slurm/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "slurm/job/memory.limit_in_bytes": 1000,
        "slurm/job/memory.usage_in_bytes": 700,
        "slurm/job/memory.stat": "inactive_file 0\ntotal_active_file 1\ntotal_inactive_file 99",
    }
    machine("4:cpu,memory:/slurm/job/step\n0::/", V1, files)
    assert min(cgroups.room_in_groups(50)) == 400


@pytest.mark.parametrize(
    ("membership", "kind", "name", "root"),
    [
        ("0::/", V2, "memory.max", "/"),
        ("4:memory:/docker/abc", V1, "memory.limit_in_bytes", "/docker/abc"),
        ("4:memory:/", V1, "memory.limit_in_bytes", "/docker/abc"),
    ],
)
def test_a_container_sees_its_own_group_at_the_top(machine, membership, kind, name, root):
    machine(membership, kind, {name: 1000}, root)
    assert cgroups.room_in_groups(50) == [950]


def test_no_groups_or_unreadable_ones_set_no_limit(machine):
    assert cgroups.room_in_groups(50) == []
    machine("nonsense\n0::/job", V2, {"job/memory.max": ""})
    assert cgroups.room_in_groups(50) == []
