"""From what users ask to the means of plain columns, and back."""
