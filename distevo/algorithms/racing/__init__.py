"""With cases or fidelities, "auto" pays for only those parts of a design that are worth it. See docs/auto.md."""
