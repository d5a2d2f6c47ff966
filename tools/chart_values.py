"""The schema of the Helm chart's values. The limits come from the model that the operator parses them with."""

from typing import Any

from memoffload.api import crd, settings

Schema = dict[str, Any]


def _value(type_: str | list[str], description: str, **constraints: Any) -> Schema:
    return {"type": type_, "description": description, **constraints}


def _group(**properties: Schema) -> Schema:
    return {"type": "object", "additionalProperties": False, "properties": properties}


def _pod() -> dict[str, Schema]:
    strings = {"type": "string"}
    return {
        "resources": _value("object", "The container's requests and limits."),
        "priorityClassName": _value("string", "The pod's priority class."),
        "nodeSelector": _value("object", "Node labels to require, besides Linux.", additionalProperties=strings),
        "tolerations": _value("array", "The pod's tolerations."),
        "affinity": _value("object", "The pod's affinity."),
        "podAnnotations": _value("object", "Extra annotations on the pod.", additionalProperties=strings),
        "podLabels": _value("object", "Extra labels on the pod.", additionalProperties=strings),
    }


def _limits() -> Schema:
    """Helm runs no CEL, so the rules are restated in JSON Schema."""
    fields = crd.structural_schema(settings.Limits)["properties"]
    for field in fields.values():
        del field["default"]
        if field.pop("x-kubernetes-int-or-string", None):
            del field["x-kubernetes-validations"]
            field |= {"type": ["string", "integer"], "minimum": 0}
        elif field.pop("x-kubernetes-validations", None):
            share = r"^(100([.]0{1,6})?|[0-9]{1,2}([.][0-9]{1,6})?)%$"
            field |= {"uniqueItems": True} if field["type"] == "array" else {"pattern": share}
    return _group(**fields)


def _node_setup() -> Schema:
    size = r"^[0-9]+([.][0-9]+)?(%|[KMGT]i|[kMGT])?$"
    return _group(
        mode=_value(
            "string",
            "Apply gives each node swap, zswap and the multi-gen LRU, from a privileged pod. Revert takes them back.",
            enum=["Disabled", "Apply", "Revert"],
        ),
        swapFile=_value("string", "Where the swap goes, on ext4 or xfs.", pattern="^/."),
        swapSize=_value(["string", "integer"], "A size, or a share of RAM. 0 makes no swap.", pattern=size, minimum=0),
        encrypt=_value("boolean", "Encrypt the swap with a random key that is stored nowhere."),
        zswap=_value("boolean", "Switch zswap on."),
        compressor=_value("string", "For zswap. zstd saves more than lz4, and faults are slower.", minLength=1),
        poolPercent=_value("integer", "The kernel's limit on zswap's pool, as a share of RAM.", minimum=1, maximum=100),
        pageAges=_value("boolean", "Switch the multi-gen LRU on."),
        nodeSelector=_value(
            "object", "Node labels to require, besides the agent's.", additionalProperties={"type": "string"}
        ),
    )


def _autotuner() -> Schema:
    def duration(description: str) -> Schema:
        return _value("string", description, pattern="^([0-9]+[wdhms])+$")

    prometheus = _group(
        url=_value("string", "With its path prefix. The autotuner runs if this is set.", pattern="^(https?://.+)?$"),
        timeout=duration("For one query of history."),
        tenant=_value("string", "Sent as X-Scope-OrgID, for Mimir, Cortex and the like."),
        clusterLabels=_value(
            "object", "Only series with these labels are read.", additionalProperties={"type": "string"}
        ),
        namespaceLabel=_value("string", "The label that confines a policy's slo.query to its namespace.", minLength=1),
        username=_value("string", "For basic authentication, with passwordKey."),
        secretName=_value("string", "A Secret in the release's namespace, which holds the next three."),
        caKey=_value("string", "The key of the CA that signed Prometheus's certificate."),
        tokenKey=_value("string", "The key of a bearer token."),
        passwordKey=_value("string", "The key of the user's password."),
    )
    return _group(
        prometheus=prometheus,
        history=duration("How far back a search reads."),
        minHistory=duration("With less known than this, nothing is recommended."),
        resolution=duration("The length of a step of history, which must span at least two scrapes."),
        period=duration("Between a policy's searches."),
        bake=duration("How long each stage of a rollout is watched."),
        quarantine=duration("How long a candidate that was rolled back, and all like it, are not tried."),
        scheduler=_value("string", "The address of a Dask scheduler to replay on. Empty replays in the pod."),
        **_pod(),
    )


def schema() -> Schema:
    values = _group(
        image=_group(
            repository=_value("string", "Where you pushed the image, with its registry.", minLength=1),
            tag=_value("string", "Empty is the chart's appVersion."),
            digest=_value("string", "Pins the image, and replaces the tag.", pattern="^(sha256:[0-9a-f]{64})?$"),
            pullPolicy=_value("string", "When kubelet pulls.", enum=["Always", "IfNotPresent", "Never"]),
        ),
        imagePullSecrets=_value("array", "Entries of the form {name: SECRET}.", items={"type": "object"}),
        crds=_group(install=_value("boolean", "Turn this off if you apply crds/ yourself.")),
        limits=_limits(),
        nodeSetup=_node_setup(),
        operator=_group(**_pod()),
        agent=_group(
            **_pod(),
            port=_value("integer", "Serves /metrics, /healthz and /readyz.", minimum=1024, maximum=65535),
            stateDir=_value("string", "The host directory for the journal of original settings.", pattern="^/."),
            maxUnavailable=_value(["integer", "string"], "How many agents a rollout may replace at once."),
            seLinuxOptions=_value("object", "An SELinux host needs a type that may write cgroups, such as spc_t."),
        ),
        autotuner=_autotuner(),
    )
    values["properties"]["global"] = {"type": "object"}  # Helm adds it to a subchart's values.
    return {"$schema": "http://json-schema.org/draft-07/schema#", **values}
