"""What a search may choose. Users write spaces as YAML: see docs/spaces.md."""
