"""The parts of the speed benchmark. Each has `run(quick, folder)`, which returns its tables."""
