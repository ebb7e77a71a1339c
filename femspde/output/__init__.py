"""Tables, plots and ParaView files."""
