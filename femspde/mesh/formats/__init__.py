"""Files and objects of other tools, each turned into an unchecked `RawMesh`."""
