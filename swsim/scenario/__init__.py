"""From a YAML file to frozen, validated scenarios."""
