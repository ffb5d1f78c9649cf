import json

from lagflow.graphs.schema import json_schema


def command() -> None:
    """Print the JSON Schema of diagram files, for editors."""
    print(json.dumps(json_schema(), indent=2))
