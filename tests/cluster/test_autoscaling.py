"""Ray's simulated autoscaler. `ray stop` ends every Ray that it can see, so autoscaling.sh runs this apart."""

import json
import os
import subprocess
import time

import psutil
import pytest
import ray
from ray.autoscaler._private.fake_multi_node.node_provider import (
    FAKE_HEAD_NODE_ID,
    FAKE_HEAD_NODE_TYPE,
    FakeMultiNodeProvider,
)

import distevo
from tests.helpers import wait_for

GROUPS = {"cpu": {"CPU": 1}, "gpu": {"CPU": 1, "GPU": 1}}
NOTHING_TO_SET_UP = ["cluster_synced_files", "setup_commands", "initialization_commands"] + [
    f"{node}_{step}_commands" for node in ("head", "worker") for step in ("setup", "start_ray")
]


def nodes():
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


@pytest.fixture(params=[0, 1], ids=["first autoscaler", "second autoscaler"])
def address(request, tmp_path):
    assert os.getpid() < 100, "run this by `make cluster-test`"
    groups = {
        name: {"resources": resources | {"object_store_memory": 10**8}, "node_config": {}, "max_workers": 4}
        for name, resources in GROUPS.items()
    }
    groups[FAKE_HEAD_NODE_TYPE] = {"resources": {"CPU": 1}, "node_config": {}, "max_workers": 0}
    # By its own type's name, the second autoscaler would look for defaults that Ray's wheel lacks.
    provider = {
        "type": "external",
        "module": f"{FakeMultiNodeProvider.__module__}.FakeMultiNodeProvider",
        "head_node_id": FAKE_HEAD_NODE_ID,
        "launch_multiple": True,
    }
    provider |= dict.fromkeys(["use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"], True)
    config = {
        "cluster_name": "simulated",
        "provider": provider,
        "auth": {},
        "max_workers": 8,
        "idle_timeout_minutes": 0.1,
    }
    config |= {"available_node_types": groups, "head_node_type": FAKE_HEAD_NODE_TYPE, "file_mounts": {}}
    config |= {key: [] for key in NOTHING_TO_SET_UP}
    (tmp_path / "cluster.json").write_text(json.dumps(config))

    variables = {
        "RAY_FAKE_CLUSTER": "1",
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "RAY_enable_autoscaler_v2": str(request.param),
    }
    variables |= dict.fromkeys(["RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"], FAKE_HEAD_NODE_ID)
    head = ["--head", "--num-cpus=1", "--include-dashboard=false", f"--autoscaling-config={tmp_path}/cluster.json"]
    subprocess.run(["ray", "start", *head], env=os.environ | variables, check=True)
    yield "auto"
    ray.shutdown()
    subprocess.run(["ray", "stop", "--force"], check=True)


def test_a_cluster_grows_for_the_workers_and_from_no_gpu_and_shrinks_afterwards(address):
    def where(x):
        time.sleep(0.3)
        context = ray.get_runtime_context()
        return distevo.Outcome(
            psutil.Process().nice(), info={"node": context.get_node_id(), **context.get_assigned_resources()}
        )

    reserved = set()

    def has_four_nodes(trial):
        reserved.update([trial.info["node"]] if "CPU" in trial.info else [])
        return len(reserved) == 4

    options = {"address": address, "time_limit": 150, "progress": False}
    result = distevo.minimize(where, [(0, 1)], "de", workers=4, callback=has_four_nodes, **options)
    assert "callback" in result.message
    assert {trial.value for trial in result.trials if trial.state == "done"} == {psutil.Process().nice()}
    wait_for(lambda: len(nodes()) == 1, seconds=120, pause=1)

    result = distevo.minimize(where, [(0, 1)], "de", workers=1, resources={"gpus": 1}, max_evals=2, **options)
    assert result.nfev == 2 and result.best.info["GPU"] == 1
