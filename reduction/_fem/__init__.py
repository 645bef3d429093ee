"""The only importer of DOLFINx and UFL: forms become operators, locations become functionals."""
