"""Turns the models into CustomResourceDefinitions, whose schemas must be structural: no references and no unions."""

from typing import Any

from memoffload.api import kinds, schema


def structural_schema(model: type[schema.Model]) -> dict[str, Any]:
    root = model.model_json_schema()
    definitions = root.pop("$defs", {})

    def flatten(node: dict[str, Any]) -> dict[str, Any]:
        node = dict(node)
        if "anyOf" in node:
            (inner,) = (option for option in node.pop("anyOf") if option != {"type": "null"})
            return flatten(inner | node)
        if "$ref" in node:
            return flatten(definitions[node.pop("$ref").rpartition("/")[2]] | node)
        node.pop("title", None)
        if node.get("default") is None:
            node.pop("default", None)
        if "description" in node:
            node["description"] = " ".join(node["description"].split())
        if "properties" in node:
            node.pop("additionalProperties", None)  # The API server prunes unknown fields, and kubectl refuses them.
            node["properties"] = {name: flatten(child) for name, child in node["properties"].items()}
            if "default" in node:
                node["default"] = {}  # The fields' own defaults then fill it.
        for key in ("items", "additionalProperties"):
            if key in node:
                node[key] = flatten(node[key])
        if node.get("type") == "integer":
            node["format"] = "int64"
        return node

    return flatten(root)


def definition(kind: kinds.Kind) -> dict[str, Any]:
    version = {
        "name": schema.VERSION,
        "served": True,
        "storage": True,
        "subresources": {"status": {}},
        "additionalPrinterColumns": [
            {"name": column.name, "type": column.type, "jsonPath": column.path, "priority": int(column.wide)}
            for column in kind.columns
        ],
        "schema": {
            "openAPIV3Schema": {
                "type": "object",
                "description": kind.description,
                "required": ["spec"],
                "properties": {
                    "apiVersion": {"type": "string"},
                    "kind": {"type": "string"},
                    "metadata": {"type": "object"},
                    "spec": structural_schema(kind.spec) | {"description": "What is asked for."},
                    "status": structural_schema(kind.status) | {"description": "What was last observed."},
                },
            }
        },
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {
            "name": f"{kind.plural}.{schema.GROUP}",
            # Deleting a CRD deletes every policy with it.
            "annotations": {"helm.sh/resource-policy": "keep"},
        },
        "spec": {
            "group": schema.GROUP,
            "scope": "Namespaced" if kind.namespaced else "Cluster",
            "names": {
                "kind": kind.name,
                "listKind": f"{kind.name}List",
                "plural": kind.plural,
                "singular": kind.name.lower(),
                "shortNames": [kind.short_name],
                "categories": ["memoffload"],
            },
            "versions": [version],
        },
    }
