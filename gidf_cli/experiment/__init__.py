"""From TOML to a frozen, checked experiment."""
