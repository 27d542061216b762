"""The scripts in deploy/ are run. The container files are checked against their schemas."""

import json
import os
import shutil
import ssl
import subprocess
import sys
import time
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path

import dask
import jsonschema
import kubernetes_validate
import numpy as np
import psutil
import pytest
import yaml
import zarr
from dask.utils import parse_timedelta

from dkmed.runtime.limits import own_memory_limit

DEPLOY = Path(__file__).parents[1] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
JOB, POLICY = yaml.safe_load_all((DEPLOY / "daskjob.yaml").read_text())
CLUSTER = JOB["spec"]["cluster"]["spec"]
PODS = {role: part["spec"] for role, part in {"job": JOB["spec"]["job"], **CLUSTER}.items()}

needs_shell = pytest.mark.skipif(
    not (shutil.which("bash") and shutil.which("openssl")), reason="needs bash and openssl"
)


def test_compose_fits_its_schema_and_publishes_nothing():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)
    assert not any({"ports", "network_mode"} & set(service) for service in COMPOSE.values())


def test_the_daskjob_fits_the_operators_schema():
    crd = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/daskjob.yaml"
    definition = yaml.safe_load(distribution("dask-kubernetes").locate_file(crd).read_text())[
        "spec"
    ]
    (version,) = definition["versions"]
    assert JOB["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert JOB["kind"] == definition["names"]["kind"]
    jsonschema.validate(JOB, version["schema"]["openAPIV3Schema"], jsonschema.Draft4Validator)


def test_its_parts_fit_the_strict_schemas_of_kubernetes():
    """The operator's schema lets a mistyped key pass."""

    def validate(kind, spec):
        resource = {"apiVersion": "v1", "kind": kind, "metadata": {"name": "part"}, "spec": spec}
        kubernetes_validate.validate(resource, "1.33", strict=True)

    for pod in PODS.values():
        validate("Pod", pod)
    validate("Service", CLUSTER["scheduler"]["service"])
    kubernetes_validate.validate(POLICY, "1.33", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        validate("Pod", PODS["job"] | {"restartPolcy": "Never"})


def test_the_daskjob_stays_private_and_fails_once():
    service, name = CLUSTER["scheduler"]["service"], JOB["metadata"]["name"]
    assert service["type"] == "ClusterIP"
    assert service["selector"]["dask.org/cluster-name"] == name
    assert POLICY["spec"]["podSelector"]["matchLabels"] == {"dask.org/cluster-name": name}
    policies = {role: pod.get("restartPolicy", "Always") for role, pod in PODS.items()}
    assert policies == {"job": "Never", "scheduler": "Always", "worker": "Always"}


@pytest.mark.parametrize("role", ["job", "scheduler", "worker"])
def test_the_containers_commands_parse(role):
    from distributed.cli import dask_scheduler, dask_worker

    from dkmed.cli import main

    for program, name, *arguments in (
        COMPOSE[role]["command"],
        PODS[role]["containers"][0]["args"],
    ):
        if program == "dkmed":
            with pytest.raises(SystemExit) as stopped:  # unknown options are refused before help
                main([name, *arguments, "--help"])
            assert stopped.value.code == 0
        else:
            command = {"scheduler": dask_scheduler.main, "worker": dask_worker.main}[name]
            assert not command.make_context(name, arguments).params["preload_argv"]


def test_the_containers_wait_long_for_workers():
    def listed(role):
        return {item["name"]: item["value"] for item in PODS[role]["containers"][0]["env"]}

    for settings in (listed, lambda role: COMPOSE[role]["environment"]):
        wait = settings("job")["DASK_DKMED__WAIT"]
        assert settings("scheduler")["DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT"] == wait
        assert parse_timedelta(wait) == 30 * 60


def test_the_image_gets_what_the_package_needs_and_drops_root():
    wanted = {"dkmed/", "pyproject.toml", "README.md", "LICENSE"}
    rules = (DEPLOY.parent / ".dockerignore").read_text().splitlines()
    assert {rule[1:] for rule in rules if rule.startswith("!")} == wanted
    assert all((DEPLOY.parent / name).exists() for name in [*wanted, "dkmed/precompile.py"])
    lines = (DEPLOY / "Dockerfile").read_text().splitlines()
    assert [line for line in lines if line.startswith(("USER", "EXPOSE"))] == ["USER 1000:1000"]


@pytest.fixture
def job(tmp_path):
    """Three groups on a line, whose best medoids are their middle rows."""
    rows = np.concatenate([start + np.arange(101.0) for start in (0, 10_000, 20_000)])
    zarr.create_array(tmp_path / "input.zarr", data=rows[:, None], chunks=(50, 1))
    return ["input.zarr", "-k", "3", "--out", "result.zarr", "--json"]


def path_with(folder):
    return os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])


def run_script(name, arguments, folder, **settings):
    """Its status, output and messages. It must listen on loopback only and leave nothing behind."""
    path = path_with(folder)
    (folder / "tmp").mkdir()
    environment = os.environ | {"PATH": path, "TMPDIR": str(folder / "tmp"), **settings}
    with open(folder / "out", "w") as out, open(folder / "err", "w") as err:
        command = [DEPLOY / name, *arguments]
        script = psutil.Popen(command, cwd=folder, env=environment, stdout=out, stderr=err)
    started, hosts, deadline = {script}, set(), time.monotonic() + 600
    try:
        while script.poll() is None:
            assert time.monotonic() < deadline
            with suppress(psutil.Error):
                for child in script.children(recursive=True):
                    started.add(child)
                    hosts |= {c.laddr.ip for c in child.net_connections() if c.status == "LISTEN"}
            time.sleep(0.2)
        assert not [process for process in psutil.wait_procs(started, 5)[1] if is_alive(process)]
    finally:
        for process in started:
            with suppress(psutil.Error):
                process.kill()
    messages = (folder / "err").read_text()
    assert hosts == {"127.0.0.1"}, messages
    assert not [*folder.rglob("key.pem"), *folder.rglob("scheduler.json")]
    return script.returncode, (folder / "out").read_text(), messages


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def assert_fitted(folder, status, output, messages):
    assert status == 0, messages
    assert json.loads(output)["medoid_indices"] == [50, 151, 252]
    labels = zarr.open_array(folder / "result.zarr/labels", mode="r")[:]
    np.testing.assert_array_equal(labels, np.arange(303) // 101)


def stand_in(file, *lines):
    file.write_text("\n".join(["#!/usr/bin/env bash", *lines, ""]))
    file.chmod(0o755)


@pytest.fixture
def late_workers(tmp_path):
    """They start only when the fit has said that it will wait long for them."""
    wait = 'until grep -q "Waiting up to 30 min for a worker" err; do sleep 0.1; done'
    start = f'exec "{sys.executable}" -m dask "$@"'
    stand_in(tmp_path / "dask", f"if [[ $1 == worker ]]; then {wait}; fi", start)


@needs_shell
def test_a_fit_on_a_local_cluster_over_tls(tmp_path, job, late_workers):
    status, output, messages = run_script("local.sh", job, tmp_path, DKMED_TLS="1")
    assert_fitted(tmp_path, status, output, messages)
    assert "Scheduler at tls://127.0.0.1:" in messages


@needs_shell
def test_a_mistake_passes_its_status_on_and_stops_the_cluster(tmp_path):
    arguments = ["typo.zarr", "-k", "3", "--out", "result.zarr"]
    status, output, messages = run_script("local.sh", arguments, tmp_path, DKMED_WORKERS="1")
    assert (status, output) == (2, "")
    assert "Scheduler at tcp://127.0.0.1:" in messages
    assert "typo.zarr" in messages


@needs_shell
@pytest.mark.skipif("lo" not in psutil.net_if_addrs(), reason="needs the interface lo")
def test_the_slurm_script_with_a_stand_in_for_srun(tmp_path, job, late_workers):
    stand_in(tmp_path / "srun", "while [[ $1 == --* ]]; do shift; done", 'exec "$@"')
    settings = {"DKMED_DEPLOY": str(DEPLOY), "DKMED_INTERFACE": "lo"}
    settings |= {"SLURM_CPUS_ON_NODE": "1", "SLURM_MEM_PER_CPU": "4096"}
    assert_fitted(tmp_path, *run_script("slurm.sbatch", job, tmp_path, **settings))


@needs_shell
def test_a_script_does_not_wait_for_workers_that_have_ended(tmp_path, job):
    status, output, messages = run_script("local.sh", job, tmp_path, DKMED_THREADS="many")
    assert (status, output) == (143, "")
    assert "The Dask workers have ended" in messages


@needs_shell
@pytest.mark.parametrize(
    ("granted", "threads", "mebibytes"),
    [
        ({"CPUS_PER_TASK": 2, "CPUS_ON_NODE": 4, "MEM_PER_NODE": 1000}, 2, 1000),
        ({"CPUS_PER_TASK": 2, "MEM_PER_CPU": 400}, 2, 800),
        ({"CPUS_ON_NODE": 3, "MEM_PER_CPU": 400}, 3, 1200),
        ({"CPUS_PER_TASK": 2, "MEM_PER_NODE": 0}, 2, None),
        ({"MEM_PER_NODE": 2**40}, 1, None),
    ],
)
def test_a_slurm_worker_takes_what_its_node_was_granted(tmp_path, granted, threads, mebibytes):
    stand_in(tmp_path / "dask", 'echo "$@"')
    settings = {name: value for name, value in os.environ.items() if "SLURM" not in name}
    settings |= {f"SLURM_{name}": str(value) for name, value in granted.items()}
    command = ["bash", DEPLOY / "slurm-worker.sh", "tls://127.0.0.1:1"]
    said = subprocess.check_output(command, env=settings | {"PATH": path_with(tmp_path)}, text=True)
    limit = (mebibytes or own_memory_limit() >> 20) * 3 // 4
    assert (
        said
        == f"worker {command[-1]} --host 127.0.0.1 --nthreads {threads} --memory-limit {limit}MiB\n"
    )


@needs_shell
def test_the_tls_settings_admit_only_the_holders_of_the_key(tmp_path):
    from distributed import Security

    def contexts(folder):
        subprocess.run([DEPLOY / "make-tls.sh", folder], check=True)
        assert (folder / "key.pem").stat().st_mode & 0o077 == 0
        show = 'source "$0/env.sh"; "$1" -c "import os, json; print(json.dumps(dict(os.environ)))"'
        environment = json.loads(
            subprocess.check_output(["bash", "-c", show, folder, sys.executable])
        )
        with dask.config.set(
            dask.config.merge(dask.config.config, dask.config.collect_env(environment))
        ):
            security = Security()
        assert security.require_encryption
        return (
            security.get_listen_args("scheduler")["ssl_context"],
            security.get_connection_args("client")["ssl_context"],
        )

    def shake_hands(server, client):
        up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
        ends = client.wrap_bio(down, up), server.wrap_bio(up, down, server_side=True)
        for end in ends * 3:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
        return ends[1].getpeercert()["subject"]

    server, client = contexts(tmp_path / "our keys")
    assert shake_hands(server, client) == ((("commonName", "dkmed"),),)
    _, stranger = contexts(tmp_path / "other")
    stranger.verify_mode = ssl.CERT_NONE
    with pytest.raises(ssl.SSLError):
        shake_hands(server, stranger)
