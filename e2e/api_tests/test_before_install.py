"""`doctor` against an API server that has none of memoffload's kinds."""

import json

from e2e.lab.control_plane import ControlPlane
from e2e.support import kube


def test_doctor_answers_someone_who_may_only_list_nodes(tmp_path):
    about = {"osImage": "Bottlerocket OS 1.44.0", "kernelVersion": "6.12.37", "operatingSystem": "linux"}
    with ControlPlane() as plane:
        admin = kube.Kube(plane.env, "default")
        admin.apply({"apiVersion": "v1", "kind": "Node", "metadata": {"name": "a"}, "status": {"nodeInfo": about}})
        admin.kubectl("create", "serviceaccount", "asker")
        admin.kubectl("create", "clusterrole", "asker", "--verb=list", "--resource=nodes")
        admin.kubectl("create", "clusterrolebinding", "asker", "--clusterrole=asker", "--serviceaccount=default:asker")
        config = json.loads(admin.kubectl("config", "view", "--flatten", "-o", "json"))
        config["users"][0]["user"] = {"token": admin.kubectl("create", "token", "asker").strip()}
        (tmp_path / "config").write_text(json.dumps(config))
        (row,) = json.loads(admin.memoffload("doctor", f"--kubeconfig={tmp_path / 'config'}", "-o", "json"))["items"]
    assert (row["installed"], row["platform"], row["store"]) == (False, "Bottlerocket", "zram")
