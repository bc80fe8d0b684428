"""Networks: their tables, equipment, topology and physics."""
