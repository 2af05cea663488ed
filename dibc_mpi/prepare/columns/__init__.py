"""What the columns of any table hold: numbers, classes, or no measurement at all."""
