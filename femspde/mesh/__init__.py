"""Reading, repairing, refining and coarsening meshes."""
