"""Check cluster/deploy/rayjob.yaml against KubeRay's schema: python -m tools.kuberay ray.io_rayjobs.yaml[.gz]

The file is in KubeRay's repository, under ray-operator/config/crd/bases.
"""

import gzip
import sys
from pathlib import Path
from typing import Any

import jsonschema
import yaml

RAYJOB = Path(__file__).parents[1] / "cluster" / "deploy" / "rayjob.yaml"


def strict(schema: Any) -> Any:
    """Kubernetes drops a field that it does not know. Here that is a fault."""
    if isinstance(schema, list):
        return [strict(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    closed = schema.get("type") == "object" and "properties" in schema
    return ({"additionalProperties": False} if closed else {}) | {key: strict(part) for key, part in schema.items()}


def faults(definition: dict[str, Any], job: dict[str, Any]) -> list[str]:
    spec = definition["spec"]
    schemas = {f"{spec['group']}/{each['name']}": each["schema"]["openAPIV3Schema"] for each in spec["versions"]}
    if job["kind"] != spec["names"]["kind"] or job["apiVersion"] not in schemas:
        return [f"The schema is not that of {job['apiVersion']} {job['kind']}."]
    errors = jsonschema.Draft4Validator(strict(schemas[job["apiVersion"]])).iter_errors(job)
    return [f"{error.json_path}: {error.message}" for error in errors]


def main() -> None:
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_file():
        sys.exit(__doc__)
    content = Path(sys.argv[1]).read_bytes()
    definition = yaml.safe_load(gzip.decompress(content) if sys.argv[1].endswith(".gz") else content)
    if found := faults(definition, yaml.safe_load(RAYJOB.read_text())):
        sys.exit("\n".join(found))
    print(f"{RAYJOB.name} fits the schema.")


if __name__ == "__main__":
    main()
