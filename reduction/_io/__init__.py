"""Tables, stored results, fields and the report."""
