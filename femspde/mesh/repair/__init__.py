"""From the elements of a source to a checked, conforming mesh of simplices."""
