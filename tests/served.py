"""Lets another process reach a simulated bench as if it were hardware."""

import tomlkit


def write_config(simulator, folder):
    """Write the configuration that names the simulator's ports, and give its path."""
    tables = simulator.tables()
    settle = simulator.config.stages.settle / simulator.clock.speed  # the client's time is real
    tables["stages"]["settle"] = f"{settle:.6f} s"
    path = folder / "bench.toml"
    path.write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path
