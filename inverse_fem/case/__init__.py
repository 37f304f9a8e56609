"""What the user states: schema, values, units and expressions."""
