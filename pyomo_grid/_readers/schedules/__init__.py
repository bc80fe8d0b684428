"""What a schedule is given: profiles, tables of units and storage, and PGLib-UC's files."""
