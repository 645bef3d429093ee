"""The experiments of Herzet, Héas and Drémeau, Section 5."""
