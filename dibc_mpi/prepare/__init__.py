"""From files to the table that is fitted: the choice of columns, and their transforms."""
