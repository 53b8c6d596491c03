"""The JSON Schema of an experiment's file, for editors."""

from typing import Any

from muq.study.config.outline import ExperimentFile, Sections


def experiment_schema() -> dict[str, Any]:
    """The JSON Schema of an experiment file, in which grid factors may stand in for values."""
    schema = ExperimentFile.model_json_schema()
    switch = {
        "type": "object",
        "properties": {"switch": {"type": "string"}, "cases": {"type": "object"}},
        "required": ["switch", "cases"],
        "additionalProperties": False,
    }
    stand_ins = [{"type": "string", "pattern": "^\\$"}, {"$ref": "#/$defs/Switch"}]

    def loosened(node: dict[str, Any]) -> dict[str, Any]:
        node = {key: value for key, value in node.items() if key != "discriminator"}
        for key in ("items", "additionalProperties"):
            if isinstance(node.get(key), dict):
                node[key] = loosened(node[key])
        for key in ("anyOf", "oneOf"):
            if key in node:
                node["anyOf"] = [loosened(option)["anyOf"][0] for option in node.pop(key)]
        about: dict[str, Any] = {
            key: node.pop(key) for key in ("description", "default") if key in node
        }
        node.pop("title", None)
        return {"anyOf": [node, *stand_ins], **about}

    varying = [
        schema["$defs"][name]["properties"] for name in Sections.model_json_schema()["$defs"]
    ]
    for properties, names in [
        *((p, list(p)) for p in varying),
        (schema["properties"], list(Sections.model_fields)),
    ]:
        properties.update({name: loosened(properties[name]) for name in names})
    schema["$defs"]["Switch"] = switch
    return schema
