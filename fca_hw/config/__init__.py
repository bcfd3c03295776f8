"""The TOML configuration: its keys, units and limits."""

from fca_hw.config.reading import ConfigError, load_config, parse_config, with_values
from fca_hw.config.schema import Config

__all__ = ["Config", "ConfigError", "load_config", "parse_config", "with_values"]
